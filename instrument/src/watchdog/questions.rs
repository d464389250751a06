//! Asks holders' tasks where they are suspended, before a round or a snapshot looks.

use std::{sync::Arc, thread, time::Duration};

use super::watched::Watched;
use crate::{clock::Moment, process::sections::Section};

/// Over all pools, each time.
const MAX_QUESTIONS: usize = 64;
/// An answer that comes later is there for the next look.
const PATIENCE: Duration = Duration::from_millis(20);

pub(super) fn ask_holders(pools: &[Arc<Watched>], is_viewed: bool) {
    if !cfg!(poolscope_woven) {
        return;
    }
    let (asked, mut unanswered) = (Moment::now(), Vec::new());
    for pool in pools {
        let questions = pool.ledger.lock().questions(is_viewed, asked);
        let _stay = Section::Upstream.enter();
        unanswered.extend(questions.into_iter().map(|question| question.put()));
        if unanswered.len() >= MAX_QUESTIONS {
            break;
        }
    }
    while !unanswered.iter().all(|is_answered| is_answered())
        && Moment::now().since(asked) < PATIENCE
    {
        thread::sleep(PATIENCE / 20);
    }
}
