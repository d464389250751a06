//! With recording off.

use std::{env, fs};

use sqlx::{Error, Executor};

use super::support::*;

#[tokio::test]
async fn no_thread_starts_and_no_socket_opens() -> Result<(), Error> {
    let folder = tempfile::tempdir()?;
    let sockets = folder.path().join("sockets");
    if !is_alone(&[("POOLSCOPE", "off"), ("POOLSCOPE_DIR", sockets.to_str().unwrap())]) {
        return Ok(());
    }
    let pool = sqlite(1).await;
    let mut transaction = pool.begin().await?;
    transaction.execute("SELECT 1").await?;
    transaction.commit().await?;
    assert_eq!(sqlx::query_scalar::<_, i64>("SELECT 2").fetch_one(&pool).await?, 2);

    assert!(!fs::exists(env::var("POOLSCOPE_DIR").unwrap())?);
    #[cfg(target_os = "linux")]
    for thread in fs::read_dir("/proc/self/task")? {
        let name = fs::read_to_string(thread?.path().join("comm"))?;
        assert!(!name.starts_with("poolscope"), "{name}");
    }
    assert!(listed().is_none());
    Ok(())
}

#[tokio::test]
async fn the_assertion_refuses_to_pass_unseeing() {
    if is_alone(&[("POOLSCOPE", "off")]) {
        let pool = sqlite(1).await;
        let panic = tokio::spawn(async move { pool.assert_no_checkouts() }).await.unwrap_err();
        assert!(panic.to_string().contains("POOLSCOPE=on"), "{panic}");
    }
}
