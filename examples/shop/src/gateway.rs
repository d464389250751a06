//! A stand-in for a payment provider, which the shop reaches over a socket.

use std::{io, net::SocketAddr, time::Duration};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};

#[derive(Clone)]
pub struct Gateway(SocketAddr);

impl Gateway {
    /// It accepts every payment after `delay`.
    pub async fn start(delay: Duration) -> io::Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let gateway = Self(listener.local_addr()?);
        tokio::spawn(async move {
            while let Ok((mut stream, _)) = listener.accept().await {
                tokio::spawn(async move {
                    let amount = stream.read_i64().await?;
                    tokio::time::sleep(delay).await;
                    stream.write_i64(amount).await
                });
            }
        });
        Ok(gateway)
    }

    pub async fn charge(&self, amount: i64) -> io::Result<()> {
        let mut stream = TcpStream::connect(self.0).await?;
        stream.write_i64(amount).await?;
        stream.read_i64().await.map(drop)
    }
}
