//! A slow statement on a link that tokio-postgres takes for encrypted. Any plain link ends the program.

use std::{
    future::{Ready, ready},
    io,
    pin::Pin,
    task::{Context, Poll},
};

use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf, copy_bidirectional},
    net::{TcpListener, TcpStream},
    spawn,
    task::spawn_blocking,
};
use tokio_postgres::{
    Config, Socket,
    tls::{ChannelBinding, MakeTlsConnect, TlsConnect, TlsStream},
};

const SLOW: &str = "select pg_sleep(600)";
const ASKS_FOR_TLS: u64 = 8 << 32 | 80_877_103;

/// Stands for TLS, and changes no byte.
#[derive(Clone)]
struct Cipher;

struct Stream(Socket);

impl MakeTlsConnect<Socket> for Cipher {
    type Stream = Stream;
    type TlsConnect = Self;
    type Error = io::Error;

    fn make_tls_connect(&mut self, _: &str) -> io::Result<Self> {
        Ok(Self)
    }
}

impl TlsConnect<Socket> for Cipher {
    type Stream = Stream;
    type Error = io::Error;
    type Future = Ready<io::Result<Stream>>;

    fn connect(self, socket: Socket) -> Self::Future {
        ready(Ok(Stream(socket)))
    }
}

impl TlsStream for Stream {
    fn channel_binding(&self) -> ChannelBinding {
        ChannelBinding::none()
    }
}

type Polled<T = ()> = Poll<io::Result<T>>;

impl AsyncRead for Stream {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context, into: &mut ReadBuf) -> Polled {
        Pin::new(&mut self.0).poll_read(cx, into)
    }
}

impl AsyncWrite for Stream {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Polled<usize> {
        Pin::new(&mut self.0).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Polled {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Polled {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}

async fn terminate_tls(door: TcpListener, port: u16) {
    while let Ok((mut near, _)) = door.accept().await {
        if near.read_u64().await.unwrap() != ASKS_FOR_TLS {
            std::process::abort();
        }
        near.write_u8(b'S').await.unwrap();
        let mut far = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
        spawn(async move { copy_bidirectional(&mut near, &mut far).await });
    }
}

pub async fn play(pool: &str, url: &str) {
    let port = url.parse::<Config>().unwrap().get_ports()[0];
    let door = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = url.replace(&port.to_string(), &door.local_addr().unwrap().port().to_string());
    spawn(terminate_tls(door, port));
    if pool == "deadpool-tls" {
        let manager = deadpool_postgres::Manager::new(url.parse().unwrap(), Cipher);
        let pool = deadpool_postgres::Pool::builder(manager).build().unwrap();
        pool.get().await.unwrap().batch_execute(SLOW).await.unwrap();
    } else {
        let manager = r2d2_postgres::PostgresConnectionManager::new(url.parse().unwrap(), Cipher);
        let pool = r2d2::Pool::builder().max_size(1).build_unchecked(manager);
        spawn_blocking(move || pool.get().unwrap().batch_execute(SLOW)).await.unwrap().unwrap();
    }
}
