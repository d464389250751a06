//! Opening, checking and closing PostgreSQL connections.

use std::{fmt, pin::pin, sync::Arc, time::Duration};

use poolscope_instrument::model::ServerView;
use poolscope_instrument::recorder::Statements;
use tokio_postgres::{
    Config, Row, Socket,
    config::Host,
    tls::{MakeTlsConnect, TlsConnect},
};

use super::{
    Connection,
    error::{self, Reply, refusal},
    sessions::{Question, Session, Sessions},
    setup::Setup,
    transport::{Link, Route},
    wire::{HELPERS, Summary},
};
use crate::{Condition, Control, Ending, Manager, Transactional};

/// The [`Manager`] of PostgreSQL connections.
///
/// It comes from a [`Config`], or by `parse` from a connection string without pool settings.
///
/// ```
/// use poolscope::{Manager, postgres::Postgres};
///
/// let manager: Postgres = "host=db dbname=shop password=secret".parse()?;
/// let manager = manager.on_connect("SET statement_timeout = '5s'");
/// assert_eq!(manager.target().as_deref(), Some("db:5432/shop"));
/// # Ok::<(), poolscope::postgres::Error>(())
/// ```
#[derive(Clone)]
pub struct Postgres {
    route: Route,
    setup: Setup,
    sessions: Arc<Sessions>,
}

impl Postgres {
    /// Connects as `config` says, which no `PG*` variable or password file adds to.
    pub fn new(config: Config) -> Self {
        Self::by(Route::new(config), Setup::default())
    }

    pub(super) fn by(route: Route, setup: Setup) -> Self {
        Self { route, setup, sessions: Arc::default() }
    }

    /// Connects through `tls`, from a crate such as `postgres-native-tls`, and not through that of
    /// the feature `rustls`. It is then for `tls` to check and show certificates: the `sslmode`
    /// only says whether to encrypt.
    #[must_use]
    pub fn tls<T>(mut self, tls: T) -> Self
    where
        T: MakeTlsConnect<Socket, Stream: Send, TlsConnect: Send> + Clone + Send + Sync + 'static,
        <T::TlsConnect as TlsConnect<Socket>>::Future: Send,
    {
        self.route.connector = Some(Arc::new(tls));
        self
    }

    /// Runs `sql` on each new connection. What it sets does not count as a changed session.
    #[must_use]
    pub fn on_connect(mut self, sql: impl Into<String>) -> Self {
        self.setup.on_connect.push(sql.into());
        self
    }

    /// Counts a change of this setting, such as `app.tenant`, as a
    /// [changed session](crate::ChangedSession) too.
    #[must_use]
    pub fn watch(mut self, setting: impl Into<String>) -> Self {
        self.setup.watched.push(setting.into());
        self
    }

    /// Makes each used session like a new one when it comes back, [`on_connect`](Self::on_connect)
    /// included, so that none counts as changed. It costs the pool a round trip. Default: off.
    #[must_use]
    pub fn reset_on_return(mut self, on: bool) -> Self {
        self.setup.resets = on;
        self
    }

    /// How many of the pool's statements each connection keeps prepared. Default: 100.
    #[must_use]
    pub fn statement_cache(mut self, size: usize) -> Self {
        self.setup.cache_size = size;
        self
    }

    /// Says whether a pooler shares the server's sessions among its clients, as PgBouncer does in
    /// transaction mode. By default the pool finds out, with one more login, if it sees a proxy.
    ///
    /// Behind one, whatever would outlast a transaction is refused, such as `SET` or a session lock.
    #[must_use]
    pub fn transaction_pooler(mut self, is_there: bool) -> Self {
        self.setup.has_pooler = Some(is_there);
        self
    }

    /// Asks on a side connection that exists only meanwhile.
    async fn ask_aside(&self, session: &Session, question: Question) -> Option<Row> {
        let mut route = self.route.clone();
        route.config.application_name("poolscope");
        let link = route.connect(Duration::MAX, async |link, _| Ok(link)).await?;
        self.sessions.note_login(link.is_ok());
        let Link { client, mut io, .. } = link.ok()?;
        let row = session.ask(&client, question).await;
        drop(client);
        (&mut io.0).await.ok();
        row
    }
}

impl Manager for Postgres {
    type Connection = Connection;
    type Error = tokio_postgres::Error;

    async fn connect(&self) -> Reply<Connection> {
        match self.connect_within(Duration::MAX).await {
            Some(opened) => opened,
            None => Err(refusal("no host has an address").await),
        }
    }

    async fn connect_within(&self, limit: Duration) -> Option<Reply<Connection>> {
        let open = async |link: Link, address| {
            let registration = self
                .sessions
                .register(&link, (&self.route, address), self.setup.has_pooler)
                .await?;
            Connection::open(link, registration, &self.setup).await
        };
        let opened = self.route.connect(limit, open).await?;
        self.sessions.note_login(opened.is_ok());
        Some(opened)
    }

    async fn validate(&self, connection: &mut Connection) -> Reply<()> {
        connection.ping().await
    }

    fn is_broken(&self, connection: &mut Connection) -> bool {
        connection.has_ended()
    }

    fn condition(&self, connection: &mut Connection) -> Condition {
        if connection.needs_examining() { Condition::Unknown } else { Condition::Clean }
    }

    async fn examine(&self, connection: &mut Connection) -> Reply<Condition> {
        connection.examine().await
    }

    async fn roll_back(&self, connection: &mut Connection) -> Reply<()> {
        self.control(connection, Control::Rollback).await
    }

    async fn disconnect(&self, connection: Connection) {
        connection.close().await;
    }

    fn is_transient(&self, error: &tokio_postgres::Error) -> bool {
        error::is_transient(error)
    }

    fn is_connection_lost(&self, error: &tokio_postgres::Error) -> bool {
        error::is_connection_lost(error)
    }

    async fn interrupt(&self, connection: &mut Connection) -> bool {
        connection.interrupt().await
    }

    fn target(&self) -> Option<String> {
        let config = &self.route.config;
        let host = match config.get_hosts().first() {
            Some(Host::Tcp(name)) => name.clone(),
            #[cfg(unix)]
            Some(Host::Unix(folder)) => folder.display().to_string(),
            None => config.get_hostaddrs().first()?.to_string(),
        };
        let port = config.get_ports().first().copied().unwrap_or(5432);
        let database = config.get_dbname().or(config.get_user()).unwrap_or_default();
        poolscope_instrument::text::target::server(Some(&host), Some(port), Some(database))
    }

    fn is_runtime_bound(&self) -> bool {
        true
    }

    fn session_id(&self, connection: &Connection) -> Option<i64> {
        Some(connection.session_id())
    }

    fn keep_statements(&self, connection: &Connection, statements: Statements) {
        connection.keep_statements(statements);
    }

    fn observe_session(&self, session: i64) -> Option<ServerView> {
        Some(self.sessions.find(session)?.observe())
    }

    async fn inspect_session(&self, session: i64) -> Option<ServerView> {
        let session = self.sessions.find_own(session).filter(|_| self.sessions.do_logins_work())?;
        Some(session.view(&self.ask_aside(&session, Question::Activity).await?))
    }

    async fn inspect_session_on(&self, idle: &mut Connection, session: i64) -> Option<ServerView> {
        let session = self.sessions.find_own(session)?;
        Some(session.view(&session.ask(idle.unused(), Question::Activity).await?))
    }

    async fn end_session(&self, session: i64) {
        // From both sides: either may be out of reach.
        if let Some(session) = self.sessions.find(session)
            && session.cut().await
        {
            self.ask_aside(&session, Question::Terminate).await;
        }
    }
}

impl Transactional for Postgres {
    async fn control(&self, connection: &mut Connection, control: Control) -> Reply<()> {
        connection.drop_probe();
        connection.batch_execute(&sql_of(control)).await
    }

    async fn finish(&self, connection: &mut Connection, control: Control) -> Reply<()> {
        connection.drop_probe();
        let sql = sql_of(control);
        let last =
            connection.run_last(Summary::default(), pin!(connection.batch_execute(&sql))).await;
        connection.finish(last)
    }

    fn ending(&self, connection: &Connection) -> Option<Ending> {
        connection.ending()
    }
}

fn sql_of(control: Control) -> String {
    // After a failed statement, a bare COMMIT rolls back and reports success.
    let check = if control == Control::Commit { "SELECT; " } else { "" };
    format!("{check}{control} {HELPERS}")
}

impl fmt::Debug for Postgres {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Postgres").field("target", &self.target()).finish_non_exhaustive()
    }
}
