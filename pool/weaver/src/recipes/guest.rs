//! A program's own poolscope crates: their pools stay theirs, and show on the woven core's socket.

use super::{Section, Version, file};
use crate::edit::{Expression::Call, around, before};

pub(super) const GIVES: &str = "recording each pool once, on one socket";

pub(super) fn core(_: Version) -> Vec<Section> {
    let join =
        "if ::@::guest::join(|| ::@::guest::from_guest(&::serde_json::to_string(&crate::snapshot()).ok()?)) {
        return Default::default();
    }";
    vec![
        file(&["src/live/unix.rs"], [before("listen", join)]),
        file(
            &["src/lifecycle/threads.rs", "src/live/server.rs"],
            [before("listen_on_tcp", "if true { return; }")],
        ),
        file(
            &["src/recorder/handle.rs", "src/ledger/mod.rs"],
            [before("recording", "let default_on = true;")],
        ),
        file(
            &["src/watchdog/registry.rs"],
            [before("add", "::@::guest::claim(pool.identity.library);")],
        )
        .optional(),
        file(
            &["src/ledger/registry.rs"],
            [before("add", "::@::guest::claim(record.identity.library);")],
        )
        .optional(),
    ]
}

pub(super) fn sqlx(_: Version) -> Vec<Section> {
    let disown =
        around("Pool::from", Call("upstream.connect_options"), "(upstream.@_disown(), $).1");
    vec![file(&["src/shared/pool/handle.rs"], [disown])]
}
