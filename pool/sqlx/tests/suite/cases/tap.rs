//! A loopback relay that keeps what its clients send.

use std::sync::{Arc, Mutex};

use tokio::{
    io::{self, AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::Notify,
};

/// It runs on the test's runtime.
pub(super) struct Tap {
    pub(super) port: u16,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    links: Mutex<Vec<Link>>,
    hang_up: Notify,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Link {
    pub(super) sent: Vec<u8>,
    pub(super) has_ended: bool,
}

impl Tap {
    pub(super) async fn start(server: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let tap = Self { port: listener.local_addr().unwrap().port(), shared: Arc::default() };
        let shared = tap.shared.clone();
        tokio::spawn(async move {
            for index in 0.. {
                let (client, _) = listener.accept().await.unwrap();
                shared.links.lock().unwrap().push(Link::default());
                let server = TcpStream::connect(("127.0.0.1", server)).await.unwrap();
                tokio::spawn(relay(client, server, shared.clone(), index));
            }
        });
        tap
    }

    /// One for each socket that it has taken.
    pub(super) fn links(&self) -> Vec<Link> {
        self.shared.links.lock().unwrap().clone()
    }

    /// Ends the replies on every link, and goes on listening to the clients.
    pub(super) fn hang_up(&self) {
        self.shared.hang_up.notify_waiters();
    }
}

async fn relay(client: TcpStream, server: TcpStream, shared: Arc<Shared>, index: usize) {
    let ((mut requests, mut to_client), (mut replies, mut to_server)) =
        (client.into_split(), server.into_split());
    let replying = async {
        tokio::select! {
            biased;
            () = shared.hang_up.notified() => {}
            _ = io::copy(&mut replies, &mut to_client) => {}
        }
        drop(to_client);
    };
    let listening = async {
        let mut buffer = [0; 4096];
        while let Ok(length @ 1..) = requests.read(&mut buffer).await {
            shared.links.lock().unwrap()[index].sent.extend(&buffer[..length]);
            let _ = to_server.write_all(&buffer[..length]).await;
        }
        shared.links.lock().unwrap()[index].has_ended = true;
        drop(to_server);
    };
    tokio::join!(replying, listening);
}
