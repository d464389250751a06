//! The stream that the driver is given: it shows the plain bytes, above any TLS, to a [`Wire`].

use std::{
    io,
    pin::Pin,
    task::{Context, Poll, ready},
};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::{Wire, conversation::Conversation, frames::Frames};

/// The most room that stays allocated after a large request.
const ROOM_KEPT: usize = 16 * 1024;

pub(in crate::postgres) struct Tap<S> {
    pub(in crate::postgres) stream: S,
    wire: Wire,
    replies: Frames,
    requests: Frames,
    /// What is to go to the server, of which `written` bytes have gone.
    outbox: Vec<u8>,
    written: usize,
}

impl<S> Tap<S> {
    /// Starts `wire` afresh, as an earlier address may have been tried with it.
    pub(in crate::postgres) fn new(stream: S, wire: Wire) -> Self {
        *wire.read() = Conversation::default();
        let (replies, requests) = Default::default();
        Self { stream, wire, replies, requests, outbox: Vec::new(), written: 0 }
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

impl<S: AsyncRead + Unpin> AsyncRead for Tap<S> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let (this, start) = (self.get_mut(), buffer.filled().len());
        ready!(Pin::new(&mut this.stream).poll_read(cx, buffer))?;
        let (mut conversation, bytes) = (this.wire.read(), &buffer.filled()[start..]);
        this.replies.feed(bytes, Conversation::reads, |reply| conversation.receive(&reply));
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Tap<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        ready!(this.poll_send(cx))?;
        let mut conversation = this.wire.read();
        if conversation.is_logged_in() {
            this.requests.feed(bytes, |_| true, |it| conversation.send(&it, &mut this.outbox));
        } else {
            this.outbox.extend_from_slice(bytes);
        }
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_send(cx))?;
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_send(cx))?;
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
