//! Healthy programs that tell poolscope of their long holds and pools' names, which a woven one cannot.

use std::time::Duration;

use anyhow::Result;
use poolscope::{Threshold, set_threshold};
use r2d2::Hold;
use tokio::time::{self, sleep};

use crate::{
    blocking::open,
    healthy::load_user,
    managers::NoLogin,
    pools::{Connection, Pool},
    programs::block_on,
};

/// An hour of paused Tokio time, and a listener that is kept until exit.
pub(crate) async fn expected_holds<P: Pool>(url: &str, keep: fn(&P::Connection)) -> Result<()> {
    let pool = P::open(url, 3)?;
    let connection = pool.checkout().await?;
    time::pause();
    sleep(Duration::from_secs(3_600)).await;
    time::resume();
    drop(connection);

    set_threshold(Threshold::Hold, Duration::from_secs(1));
    let leader = Box::leak(Box::new(pool.checkout().await?));
    keep(leader);
    leader.run("SELECT 'elected'").await?;
    sleep(Duration::from_millis(1_500)).await;
    set_threshold(Threshold::Hold, Duration::from_secs(30));
    load_user(&pool).await?;
    leader.run("SELECT 1").await
}

pub(crate) fn blocking(url: &str) -> Result<()> {
    set_threshold(Threshold::Hold, Duration::from_secs(1));
    let listener = Box::leak(Box::new(open(url, 3)?.get()?));
    listener.mark_long_lived();
    std::thread::sleep(Duration::from_millis(1_500));
    Ok(listener.batch_execute("LISTEN orders")?)
}

/// A manager does not tell a drop-in where it connects, so only their names tell these apart.
pub(crate) fn named_tenants(pool: &str) -> Result<()> {
    let names = (0..15).map(|tenant| format!("tenant {tenant}"));
    if pool == "r2d2" {
        let open = |name| r2d2::Pool::builder().name(name).min_idle(Some(0)).build(NoLogin);
        let _tenants = names.map(open).collect::<Result<Vec<_>, _>>()?;
        std::process::exit(0)
    }
    block_on(async {
        let open = |name| bb8::Pool::builder().name(name).build_unchecked(NoLogin);
        let _tenants: Vec<_> = names.map(open).collect();
        std::process::exit(0)
    })
}
