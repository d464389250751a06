//! The application's own functions that hear of findings.

use std::{fmt, sync::Arc};

use crate::{model::Finding, process::Mutex};

type Subscriber = Arc<dyn Fn(&Finding) + Send + Sync>;

static SUBSCRIBERS: Mutex<Vec<Subscriber>> = Mutex::new(Vec::new());

pub(super) fn all() -> Vec<Subscriber> {
    SUBSCRIBERS.lock().clone()
}

/// Calls `subscriber` with every finding of the process, until the result is dropped.
///
/// It runs on a thread of poolscope's. While it does, later findings wait. Its panic is caught.
/// That thread has signals blocked, which a process that it starts inherits.
/// See the [example](crate#example).
pub fn subscribe(subscriber: impl Fn(&Finding) + Send + Sync + 'static) -> Subscription {
    let subscriber: Subscriber = Arc::new(subscriber);
    SUBSCRIBERS.lock().push(subscriber.clone());
    Subscription(subscriber)
}

/// Ends a [`subscribe`] when dropped. A finding that is being delivered just then may still arrive.
#[must_use = "dropping it ends the subscription"]
pub struct Subscription(Subscriber);

impl Drop for Subscription {
    fn drop(&mut self) {
        SUBSCRIBERS.lock().retain(|subscriber| !Arc::ptr_eq(subscriber, &self.0));
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").finish_non_exhaustive()
    }
}
