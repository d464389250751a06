//! A session cache on a loopback port of the demo's own, which can go down or fall silent.

use std::{
    io,
    net::{Ipv4Addr, SocketAddr},
    time::Duration,
};

use poolscope::{Error, Manager, Pool};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpSocket, TcpStream},
    task::JoinSet,
    time::{sleep, timeout},
};

pub(super) struct Cache(SocketAddr);

impl Manager for Cache {
    type Connection = TcpStream;
    type Error = io::Error;

    async fn connect(&self) -> io::Result<TcpStream> {
        TcpStream::connect(self.0).await
    }

    async fn validate(&self, stream: &mut TcpStream) -> io::Result<()> {
        ask(stream, 0).await.map(drop)
    }

    fn target(&self) -> Option<String> {
        Some(self.0.to_string())
    }
}

async fn ask(stream: &mut TcpStream, key: i64) -> io::Result<i64> {
    stream.write_i64(key).await?;
    stream.read_i64().await
}

#[tracing::instrument(skip(pool))]
pub(super) async fn load_session(pool: Pool<Cache>, user: i64) -> Result<i64, Error<io::Error>> {
    let mut stream = pool.get().await?;
    Ok(timeout(Duration::from_secs(1), ask(&mut stream, user)).await.map_err(io::Error::from)??)
}

#[derive(Clone, Copy)]
pub(super) enum Outage {
    Refuses,
    FallsSilent,
}

pub(super) struct Server {
    listener: TcpListener,
    address: SocketAddr,
}

impl Server {
    pub(super) fn start() -> anyhow::Result<(Self, Pool<Cache>)> {
        let listener = reserve((Ipv4Addr::LOCALHOST, 0).into())?.listen(64)?;
        let address = listener.local_addr()?;
        let pool = Pool::builder(Cache(address))
            .name("sessions")
            .max_size(4)
            .acquire_timeout(Duration::from_secs(6))
            .validate_after(Duration::ZERO)
            .check_timeout(Duration::from_secs(20))
            .retry_attempts(30)
            .build()?;
        Ok((Self { listener, address }, pool))
    }

    /// Serves for `up`, and then has the outage for `down`.
    pub(super) async fn round(
        self,
        up: Duration,
        outage: Outage,
        down: Duration,
    ) -> io::Result<Self> {
        let Self { mut listener, address } = self;
        let (silence, is_silent) = tokio::sync::watch::channel(false);
        let mut links = JoinSet::new();
        let accept = async {
            while let Ok((stream, _)) = listener.accept().await {
                links.spawn(answer(stream, is_silent.clone()));
            }
        };
        let _ = timeout(up, accept).await;
        match outage {
            Outage::FallsSilent => {
                tracing::info!("the link to the session cache falls silent");
                silence.send_replace(true);
                sleep(down).await;
            }
            Outage::Refuses => {
                tracing::info!("the session cache goes down");
                drop(listener);
                // Bound but not listening, so that the port refuses and stays ours.
                let socket = reserve(address)?;
                links.shutdown().await;
                sleep(down).await;
                listener = socket.listen(64)?;
            }
        }
        tracing::info!("the session cache is back");
        Ok(Self { listener, address })
    }
}

fn reserve(address: SocketAddr) -> io::Result<TcpSocket> {
    let socket = TcpSocket::new_v4()?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    Ok(socket)
}

async fn answer(
    mut stream: TcpStream,
    is_silent: tokio::sync::watch::Receiver<bool>,
) -> io::Result<()> {
    loop {
        let key = stream.read_i64().await?;
        if !*is_silent.borrow() {
            stream.write_i64(key).await?;
        }
    }
}
