//! What a pool needs to know about one kind of connection.

use std::time::Duration;

use poolscope_instrument::{model::ServerView, recorder::Statements};

/// Opens, checks and closes the connections of a [`Pool`](crate::Pool).
///
/// Only [`connect`](Self::connect) is required. The pool runs each async method under a deadline,
/// never under a lock, and where no caller's cancellation reaches it. It drops the future when the
/// deadline passes or its runtime ends, and does not use that connection again. A panic while a
/// connection is opened, checked or closed costs that connection and nothing more. No method may
/// block.
///
/// ```
/// use std::{io, net::SocketAddr};
///
/// use tokio::net::{TcpListener, TcpStream};
///
/// struct Tcp(SocketAddr);
///
/// impl poolscope::Manager for Tcp {
///     type Connection = TcpStream;
///     type Error = io::Error;
///
///     async fn connect(&self) -> io::Result<TcpStream> {
///         TcpStream::connect(self.0).await
///     }
///
///     fn is_broken(&self, stream: &mut TcpStream) -> bool {
///         !matches!(stream.take_error(), Ok(None))
///     }
///
///     fn is_runtime_bound(&self) -> bool {
///         true
///     }
/// }
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let server = TcpListener::bind("127.0.0.1:0").await?;
/// let pool = poolscope::Pool::builder(Tcp(server.local_addr()?)).build()?;
/// assert_eq!(pool.get().await?.peer_addr()?, server.local_addr()?);
/// # Ok(()) }
/// ```
#[allow(unused_variables)]
pub trait Manager: Send + Sync + 'static {
    /// What the pool hands out.
    type Connection: Send + 'static;
    /// Why connecting or a statement failed.
    type Error: std::error::Error + Send + Sync + 'static;

    /// Opens a connection.
    fn connect(&self) -> impl Future<Output = Result<Self::Connection, Self::Error>> + Send;

    /// Opens a connection within the pool's connect timeout, or gives `None`.
    ///
    /// The pool sets no deadline around this, so that a manager with several hosts can give
    /// `limit` to each.
    fn connect_within(
        &self,
        limit: Duration,
    ) -> impl Future<Output = Option<Result<Self::Connection, Self::Error>>> + Send {
        async move { tokio::time::timeout(limit, self.connect()).await.ok() }
    }

    /// Checks that a connection that has been idle still works, usually with a round trip.
    fn validate(
        &self,
        connection: &mut Self::Connection,
    ) -> impl Future<Output = Result<(), Self::Error>> + Send {
        async { Ok(()) }
    }

    /// Whether the connection is known to be dead. Asked at every checkout and return.
    fn is_broken(&self, connection: &mut Self::Connection) -> bool {
        false
    }

    /// The condition that a holder left the connection in, as far as is known without I/O.
    fn condition(&self, connection: &mut Self::Connection) -> Condition {
        Condition::Clean
    }

    /// Finds out the condition, after [`Condition::Unknown`] and after a rollback.
    fn examine(
        &self,
        connection: &mut Self::Connection,
    ) -> impl Future<Output = Result<Condition, Self::Error>> + Send {
        async move { Ok(self.condition(connection)) }
    }

    /// Rolls back an open transaction. A connection that is still in one afterwards is closed.
    fn roll_back(
        &self,
        connection: &mut Self::Connection,
    ) -> impl Future<Output = Result<(), Self::Error>> + Send {
        async { Ok(()) }
    }

    /// Closes a connection. Its slot counts toward the maximum until this ends.
    fn disconnect(&self, connection: Self::Connection) -> impl Future<Output = ()> + Send {
        async move { drop(connection) }
    }

    /// Whether a failed connect is worth another attempt. A wrong password is not.
    fn is_transient(&self, error: &Self::Error) -> bool {
        true
    }

    /// Whether a statement's error means that its connection is lost.
    fn is_connection_lost(&self, error: &Self::Error) -> bool {
        false
    }

    /// Asks the server to stop a statement that has outlasted the reply timeout, and says whether
    /// the server is there. If it is, the link is not at fault and the statement is not repeated.
    fn interrupt(&self, connection: &mut Self::Connection) -> impl Future<Output = bool> + Send {
        async { false }
    }

    /// What it connects to, such as `host:port/database`, without credentials.
    fn target(&self) -> Option<String> {
        None
    }

    /// Whether a connection stops working when the Tokio runtime that opened it ends.
    fn is_runtime_bound(&self) -> bool {
        false
    }

    /// The server's id for the connection's session.
    fn session_id(&self, connection: &Self::Connection) -> Option<i64> {
        None
    }

    /// Where one of this crate's own drivers keeps the connection's last statement from now on.
    #[doc(hidden)]
    fn keep_statements(&self, connection: &Self::Connection, statements: Statements) {}

    /// What a session is doing, as far as is known without I/O.
    ///
    /// With an answer here, the pool asks the server only about a running statement, and only
    /// with an idle connection or a free slot to spare.
    fn observe_session(&self, session: i64) -> Option<ServerView> {
        None
    }

    /// Asks the server what a session is doing. Called only when a finding needs it, and never
    /// with `POOLSCOPE_PROBE=off`.
    fn inspect_session(&self, session: i64) -> impl Future<Output = Option<ServerView>> + Send {
        async { None }
    }

    /// As [`inspect_session`](Self::inspect_session), on one of the pool's idle connections.
    fn inspect_session_on(
        &self,
        connection: &mut Self::Connection,
        session: i64,
    ) -> impl Future<Output = Option<ServerView>> + Send {
        async { None }
    }

    /// Ends the session of a reclaimed checkout, whose holder still has the connection.
    fn end_session(&self, session: i64) -> impl Future<Output = ()> + Send {
        async {}
    }
}

/// The state in which a holder left a connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Condition {
    /// Fit for the next holder.
    Clean,
    /// Inside a transaction. The pool reports it and calls [`Manager::roll_back`].
    InTransaction,
    /// With a changed session, such as another role. See [`ChangedSession`](crate::ChangedSession).
    SessionChanged,
    /// Only I/O can tell. The pool calls [`Manager::examine`].
    Unknown,
}
