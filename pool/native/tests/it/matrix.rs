//! Every stage of a connection's life against every way that it can go.

use std::time::Duration;

use poolscope::{Condition, Error, Manager, Pool};
use tokio::time::{Instant, sleep, timeout};

use crate::{
    fake::{Fake, Fault, SLOW, Stage},
    support::{assert_whole, millis, secs, settle},
};

const STAGES: [Stage; 5] =
    [Stage::Connect, Stage::Validate, Stage::Examine, Stage::RollBack, Stage::Disconnect];
const FAULTS: [Fault; 5] = [Fault::None, Fault::Fail, Fault::Slow, Fault::Hang, Fault::Panic];
const DEADLINE: Duration = secs(3);

/// A pool of one whose next caller has to wait for `stage`, which goes as `fault` says.
async fn pool_at(stage: Stage, fault: Fault) -> Pool<Fake> {
    let (pool, fake) = Fake::pool(|it| {
        it.max_size(1).retry_attempts(0).connect_timeout(DEADLINE).check_timeout(DEADLINE)
    });
    if stage == Stage::Connect {
        fake.once(stage, fault);
        return pool;
    }
    let mut conn = pool.get().await.unwrap();
    fake.once(stage, fault);
    conn.is_opaque = stage == Stage::Examine;
    conn.is_broken = stage == Stage::Disconnect;
    if stage == Stage::RollBack {
        conn.condition = Condition::InTransaction;
    }
    drop(conn);
    if stage == Stage::Validate {
        sleep(secs(1)).await;
    }
    pool
}

#[tokio::test(start_paused = true)]
async fn a_patient_caller_gets_the_right_outcome_at_the_right_time() {
    for (stage, fault) in STAGES.into_iter().flat_map(|stage| FAULTS.map(|fault| (stage, fault))) {
        let (pool, case) = (pool_at(stage, fault).await, format!("{stage:?}, {fault:?}"));
        let start = Instant::now();
        let got = pool.get().await.map(|conn| (conn.id, conn.condition));
        let wait = match fault {
            Fault::Slow => SLOW,
            Fault::Hang => DEADLINE,
            _ => Duration::ZERO,
        };
        assert_eq!(start.elapsed(), wait, "{case}");
        let is_as_expected = match (stage, fault) {
            (Stage::Connect, Fault::Fail) => matches!(got, Err(Error::Connect(_))),
            (Stage::Connect, Fault::Hang) => matches!(got, Err(Error::ConnectTimeout(DEADLINE))),
            (Stage::Connect, Fault::Panic) => matches!(got, Err(Error::ConnectPanicked(_))),
            (Stage::Disconnect, _) | (_, Fault::Fail | Fault::Hang | Fault::Panic) => {
                matches!(got, Ok((2, Condition::Clean)))
            }
            _ => matches!(got, Ok((1, Condition::Clean))),
        };
        assert!(is_as_expected, "{case}: {got:?}");
        assert_whole(&pool).await;
        assert_eq!(pool.manager().record().most_live, 1, "{case}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_cancelled_caller_changes_nothing_about_the_stage() {
    for (stage, fault) in STAGES.into_iter().flat_map(|stage| FAULTS.map(|fault| (stage, fault))) {
        for patience in [Duration::ZERO, millis(500)] {
            let pool = pool_at(stage, fault).await;
            drop(timeout(patience, pool.get()).await);
            settle().await;
            assert_whole(&pool).await;
            let is_kept = matches!(fault, Fault::None | Fault::Slow) && stage != Stage::Disconnect;
            let opened = if is_kept || stage == Stage::Connect { 1 } else { 2 };
            assert_eq!(pool.manager().opened(), opened, "{stage:?}, {fault:?}");
        }
    }
}

#[test]
fn a_stage_cancelled_by_its_runtime_ending_frees_its_slot() {
    let paused = || {
        tokio::runtime::Builder::new_current_thread()
            .enable_time()
            .start_paused(true)
            .build()
            .unwrap()
    };
    for stage in STAGES {
        let pool = paused().block_on(async {
            let pool = pool_at(stage, Fault::Hang).await;
            assert!(pool.get_timeout(millis(500)).await.is_err());
            pool
        });
        assert_eq!((pool.counts().total, pool.manager().live()), (0, 0), "{stage:?}");
        paused().block_on(assert_whole(&pool));
    }
}

#[tokio::test(start_paused = true)]
async fn a_panic_in_a_plain_method_costs_one_connection() {
    /// Its connections name the method that panics on them.
    struct Touchy;
    impl Manager for Touchy {
        type Connection = &'static str;
        type Error = std::convert::Infallible;

        async fn connect(&self) -> Result<&'static str, Self::Error> {
            Ok("none")
        }

        fn is_broken(&self, conn: &mut &'static str) -> bool {
            assert_ne!(*conn, "is_broken");
            false
        }

        fn condition(&self, conn: &mut &'static str) -> Condition {
            assert_ne!(*conn, "condition");
            Condition::Clean
        }
    }

    let pool = Pool::builder(Touchy).max_size(1).build().unwrap();
    for method in ["is_broken", "condition"] {
        *pool.get().await.unwrap() = method;
        assert_eq!(*pool.get().await.unwrap(), "none");
    }
}
