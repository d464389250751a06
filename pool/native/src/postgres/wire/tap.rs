//! The stream that the driver is given: it shows the plain bytes, above any TLS, to a [`Wire`].

use std::{
    io,
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    time::{Sleep, sleep},
};

use super::{Sharing, Wire, conversation::Conversation, frames::Frames, unnamed::Unnamed};

/// The most room that stays allocated after a large request.
const ROOM_KEPT: usize = 16 * 1024;

/// How long the other side gets to hang up after a request to cancel.
const LINGER: Duration = Duration::from_millis(500);

pub(in crate::postgres) struct Tap<S> {
    pub(in crate::postgres) stream: S,
    wire: Wire,
    replies: Frames,
    requests: Frames,
    /// What is to go to the server, of which `written` bytes have gone.
    outbox: Vec<u8>,
    written: usize,
    /// Behind a pooler: a further stage, on the server's side.
    unnamed: Option<Box<Unnamed>>,
    /// What that stage has for the driver, of which `read` bytes have gone.
    inbox: Vec<u8>,
    read: usize,
    linger: Option<Pin<Box<Sleep>>>,
}

impl<S> Tap<S> {
    /// Starts `wire` afresh, as an earlier address may have been tried with it.
    pub(in crate::postgres) fn new(stream: S, wire: Wire) -> Self {
        *wire.read() = Conversation::default();
        let (replies, requests, outbox, inbox, unnamed, linger) = Default::default();
        Self {
            stream,
            wire,
            replies,
            requests,
            outbox,
            written: 0,
            unnamed,
            inbox,
            read: 0,
            linger,
        }
    }

    /// For a request to cancel, which PgBouncer drops if its sender hangs up first.
    pub(in crate::postgres) fn lingering(stream: S) -> Self {
        Self { linger: Some(Box::pin(sleep(LINGER))), ..Self::new(stream, Wire::default()) }
    }
}

impl<S: AsyncWrite + Unpin> Tap<S> {
    fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while let unsent @ [_, ..] = &self.outbox[self.written..] {
            match ready!(Pin::new(&mut self.stream).poll_write(cx, unsent))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                count => self.written += count,
            }
        }
        self.written = 0;
        self.outbox.clear();
        self.outbox.shrink_to(ROOM_KEPT);
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncRead + Unpin> Tap<S> {
    fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let Some(unnamed) = &mut self.unnamed else {
            return Pin::new(&mut self.stream).poll_read(cx, buffer);
        };
        while self.read == self.inbox.len() {
            self.read = 0;
            self.inbox.clear();
            self.inbox.shrink_to(ROOM_KEPT);
            let start = buffer.filled().len();
            ready!(Pin::new(&mut self.stream).poll_read(cx, buffer))?;
            if buffer.filled().len() == start {
                break;
            }
            unnamed.receive(&buffer.filled()[start..], &mut self.inbox);
            buffer.set_filled(start);
        }
        let count = buffer.remaining().min(self.inbox.len() - self.read);
        buffer.put_slice(&self.inbox[self.read..][..count]);
        self.read += count;
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Tap<S> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let (this, start) = (self.get_mut(), buffer.filled().len());
        ready!(this.poll_receive(cx, buffer))?;
        let (mut conversation, bytes) = (this.wire.read(), &buffer.filled()[start..]);
        this.replies.feed(bytes, Conversation::reads, |reply| conversation.receive(&reply));
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> AsyncWrite for Tap<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        let sent = this.poll_send(cx);
        let mut conversation = this.wire.read();
        conversation.is_backed_up = sent.is_pending();
        ready!(sent)?;
        if conversation.is_logged_in() {
            this.requests.feed(bytes, |_| true, |it| conversation.send(&it, &mut this.outbox));
        } else {
            this.outbox.extend_from_slice(bytes);
        }
        if conversation.sharing != Sharing::Never && this.replies.is_between_messages() {
            this.unnamed.get_or_insert_default();
        }
        if let Some(unnamed) = &mut this.unnamed {
            unnamed.send(&std::mem::take(&mut this.outbox), &mut this.outbox);
        }
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_send(cx))?;
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_send(cx))?;
        let Self { stream, linger, .. } = &mut *self;
        if let Some(linger) = linger {
            let answer = Pin::new(stream).poll_read(cx, &mut ReadBuf::new(&mut [0]));
            return if answer.is_ready() {
                Poll::Ready(Ok(()))
            } else {
                linger.as_mut().poll(cx).map(Ok)
            };
        }
        Pin::new(stream).poll_shutdown(cx)
    }
}
