//! mobc behind the gallery's trait.

use anyhow::Result;
use futures_util::TryFutureExt;
use tokio_postgres::{Client, Config, Error, NoTls};

use crate::pools::{Connection, Pool, TIMEOUT};

#[derive(Debug)]
pub(crate) struct Postgres(Config);

#[mobc::async_trait]
impl mobc::Manager for Postgres {
    type Connection = Client;
    type Error = Error;

    async fn connect(&self) -> Result<Client, Error> {
        let (client, link) = self.0.connect(NoTls).await?;
        tokio::spawn(link);
        Ok(client)
    }

    async fn check(&self, client: Client) -> Result<Client, Error> {
        client.batch_execute("").await.map(|()| client)
    }
}

impl Pool for mobc::Pool<Postgres> {
    type Connection = mobc::Connection<Postgres>;

    fn open(url: &str, size: u32) -> Result<Self> {
        Ok(Self::builder()
            .max_open(size.into())
            .get_timeout(Some(TIMEOUT))
            .build(Postgres(url.parse()?)))
    }

    fn checkout(&self) -> impl Future<Output = Result<Self::Connection>> + Send {
        self.get().err_into()
    }
}

impl Connection for mobc::Connection<Postgres> {
    async fn run(&mut self, sql: &'static str) -> Result<()> {
        Ok(self.batch_execute(sql).await?)
    }

    fn take_out(self) {
        self.into_inner();
    }
}
