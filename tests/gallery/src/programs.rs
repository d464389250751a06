//! The async programs, by name.

use anyhow::Result;

use crate::{faulty::*, healthy::*, on_one_pool, on_sqlx, outages::*, pools::Pool, servers};

pub(crate) fn run<P: Pool>(program: &str, pool: &str, url: &str) -> Result<()> {
    match program {
        "held_across_a_call" => block_on(held_across_a_call::<P>(url)),
        "guards_in_a_cache" => block_on(guards_in_a_cache::<P>(url)),
        "forgotten" => block_on(forgotten::<P>(url)),
        "nested" => block_on(nested::<P>(url)),
        "nested_in_a_rush" => block_on(nested_in_a_rush::<P>(url)),
        "two_pools_in_two_orders" => block_on(two_pools_in_two_orders::<P>(url)),
        "holder_panics" => block_on(holder_panics::<P>(url)),
        "transaction_left_open" => block_on(transaction_left_open::<P>(url)),
        "wrong_port" => block_on(unreachable::<P>(&servers::refusing()?.1)),
        "wrong_password" => block_on(unreachable::<P>(&servers::with_wrong_password(url))),
        "over_the_limit" => block_on(unreachable::<P>(&servers::as_limited_user(url))),
        "silent_link" => block_on(silent_link::<P>(url)),
        "blocking_call" => block_on(blocking_call::<P>(url)),
        "pool_outlives_its_runtime" => pool_outlives_its_runtime::<P>(url),
        "too_much_traffic" => block_on(too_much_traffic::<P>(url)),
        "pool_per_worker" => block_on(pool_per_worker::<P>(url)),
        "through_helpers" => block_on(through_helpers::<P>(url)),
        "callers_give_up" => block_on(callers_give_up::<P>(url)),
        "burst" => block_on(burst::<P>(url)),
        "nested_in_a_batch" => block_on(nested_in_a_batch::<P>(url)),
        "slow_query" => block_on(slow_query::<P>(url)),
        "queue_behind_a_lock" => block_on(queue_behind_a_lock::<P>(url)),
        "hot_row" => block_on(hot_row::<P>(url)),
        "kept_for_good" => block_on(kept_for_good::<P>(url)),
        "cancelled_command" => block_on(cancelled_command::<P>(url)),
        "left_unpolled" => block_on(left_unpolled::<P>(url)),
        "opener_blocks" => block_on(opener_blocks::<P>(url)),

        "single_writer" => block_on(single_writer::<P>(url)),
        "steps_in_a_batch" => block_on(steps_in_a_batch::<P>(url)),
        "stopped" => block_on(stopped::<P>(url)),
        "pool_per_tenant" => block_on(pool_per_tenant::<P>(url)),
        "work_at_exit" => block_on(work_at_exit::<P>(url)),
        "siblings" => block_on(siblings::<P>(url)),
        "guards_move_to_workers" => block_on(guards_move_to_workers::<P>(url)),
        "comings_and_goings" => block_on(comings_and_goings::<P>(url)),
        "pool_per_test" => (0..15).try_for_each(|_| block_on(one_test::<P>(url))),
        _ if pool == "sqlx" => block_on(on_sqlx::newer::run(program, url)),
        _ if pool == "sqlx08" => block_on(on_sqlx::older::run(program, url)),
        _ => block_on(on_one_pool::run(program, pool, url)),
    }
}

/// On a runtime of its own, like a `#[tokio::test]`.
pub(crate) fn block_on<T>(program: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(program)
}
