//! One brief session of ours, which the pool's own driver opens.

use std::{
    cell::{Cell, RefCell},
    future::poll_fn,
    pin::Pin,
    rc::Rc,
    sync::{
        Arc,
        mpsc::{self, TryRecvError},
    },
    task::{Poll, Waker},
    time::Duration,
};

use crate::{host, panics, process};

/// For the login and all questions together.
const DEADLINE: Duration = Duration::from_secs(4);

/// A driver's way to connect as its pool does, put a dialogue's questions, and close again.
pub type Login = Arc<dyn Fn(Dialogue) -> Pin<Box<dyn Future<Output = ()>>> + Send + Sync>;

thread_local!(static ANNOUNCED: Cell<Option<i64>> = const { Cell::new(None) });

/// A server has told a driver on this thread the id of a new session.
pub fn announce(session: i64) {
    ANNOUNCED.set(Some(session));
}

/// The questions for one session. Each gives rows of one text.
#[derive(Debug, Clone)]
pub struct Dialogue(Rc<RefCell<Script>>);

#[derive(Debug)]
struct Script {
    /// The first asks for the session's own id.
    questions: Vec<String>,
    answers: Vec<Option<Vec<String>>>,
}

impl Script {
    /// Whether the session is the one that was announced, as behind a pooler it is not.
    fn is_direct(&self) -> bool {
        let own = self.answers.first().and_then(|rows| rows.as_ref()?.first()?.parse().ok());
        own.is_some() && own == ANNOUNCED.get()
    }
}

impl Dialogue {
    /// `None` when it is time to close.
    pub fn question(&self) -> Option<String> {
        let script = self.0.borrow();
        let goes_on = script.answers.is_empty() || script.is_direct();
        script.questions.get(script.answers.len()).filter(|_| goes_on).cloned()
    }

    /// `None` for an error.
    pub fn answer(&self, rows: Option<Vec<String>>) {
        self.0.borrow_mut().answers.push(rows);
    }
}

pub(super) enum Outcome {
    /// One for each question but the first.
    Answers(Vec<Option<Vec<String>>>),
    Refused,
    Pooler,
    Silence,
}

/// Blocks a thread that does nothing else. Only a driver that blocks can overrun the deadline.
pub(super) fn hold(login: &Login, questions: Vec<String>) -> Outcome {
    let dialogue = Dialogue(Rc::new(RefCell::new(Script { questions, answers: Vec::new() })));
    let mut is_late = false;
    panics::contained(|| {
        host::block_on(async { is_late = !ends_in_time(login(dialogue.clone())).await })
    });
    let script = dialogue.0.borrow();
    match &script.answers[..] {
        [_, answers @ ..] if script.answers.len() == script.questions.len() => {
            Outcome::Answers(answers.to_vec())
        }
        _ if is_late => Outcome::Silence,
        [Some(_)] if !script.is_direct() => Outcome::Pooler,
        _ => Outcome::Refused,
    }
}

/// With a thread for a timer, as the application's Tokio may have been built without one.
async fn ends_in_time(mut work: Pin<Box<dyn Future<Output = ()>>>) -> bool {
    let waker: Waker = poll_fn(|context| Poll::Ready(context.waker().clone())).await;
    let ((_working, ended), (ticking, timer)) = (mpsc::channel::<()>(), mpsc::channel::<()>());
    let _ = process::spawn("poolscope-timer", move || {
        let _ = ended.recv_timeout(DEADLINE);
        drop(ticking);
        waker.wake();
    });
    poll_fn(|context| match timer.try_recv() {
        Err(TryRecvError::Empty) => work.as_mut().poll(context).map(|()| true),
        _ => Poll::Ready(false),
    })
    .await
}
