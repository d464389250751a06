//! The answer to one request, for a driver whose connection outlives a cancelled call.

use std::{fmt, task::Poll};

use poolscope_instrument::recorder::{Running, Statements};

/// If it is dropped while it is awaited, its statement still occupies the connection.
pub struct Reply {
    statements: Statements,
    is_awaited: bool,
    /// For a statement that counts as running until its rows are read.
    pub running: Running,
}

impl Reply {
    /// For a request that has been sent on the connection with these `statements`.
    #[inline]
    pub fn to(statements: &Statements) -> Self {
        Self { statements: statements.clone(), is_awaited: false, running: Running::default() }
    }

    /// The same for one that is awaited from now on.
    #[inline]
    pub fn awaited(statements: &Statements) -> Self {
        let mut reply = Self::to(statements);
        reply.is_awaited = true;
        reply
    }

    /// What a poll gave: a message, or the end.
    #[inline]
    pub fn polled(&mut self, poll: Poll<Option<()>>) {
        self.is_awaited = self.running.polled(poll).is_pending();
        if !self.is_awaited {
            self.statements.is_in_step();
        }
    }
}

impl Drop for Reply {
    #[inline]
    fn drop(&mut self) {
        if self.is_awaited {
            self.statements.leave_unanswered();
        }
    }
}

impl fmt::Debug for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}
