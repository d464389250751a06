//! A sqlx driver whose connections do nothing, so that only the pool is measured.

use std::{fmt, future::ready, str::FromStr, time::Duration};

use sqlx::{error::BoxDynError, *};
use sqlx_core::{Url, transaction::TransactionManager};

/// The driver, its connection and its options.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Driver;

/// Rows, values and statements, of which there are none.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Never {}

impl Database for Driver {
    type Connection = Self;
    type TransactionManager = Self;
    type Row = Never;
    type QueryResult = ();
    type Column = Never;
    type TypeInfo = Never;
    type Value = Never;
    type ValueRef<'r> = Never;
    type Arguments = Self;
    type ArgumentBuffer = ();
    type Statement = Never;
    const NAME: &'static str = "noop";
    const URL_SCHEMES: &'static [&'static str] = &[];
}

impl Connection for Driver {
    type Database = Self;
    type Options = Self;
    async fn close(self) -> Result<()> {
        Ok(())
    }
    async fn close_hard(self) -> Result<()> {
        Ok(())
    }
    async fn ping(&mut self) -> Result<()> {
        Ok(())
    }
    async fn begin(&mut self) -> Result<Transaction<'_, Self>> {
        Transaction::begin(self, None).await
    }
    fn shrink_buffers(&mut self) {}
    async fn flush(&mut self) -> Result<()> {
        Ok(())
    }
    fn should_flush(&self) -> bool {
        false
    }
}

impl FromStr for Driver {
    type Err = Error;
    fn from_str(_: &str) -> Result<Self> {
        Ok(Self)
    }
}

impl ConnectOptions for Driver {
    type Connection = Self;
    fn from_url(_: &Url) -> Result<Self> {
        Ok(Self)
    }
    async fn connect(&self) -> Result<Self> {
        Ok(Self)
    }
    fn log_statements(self, _: log::LevelFilter) -> Self {
        self
    }
    fn log_slow_statements(self, _: log::LevelFilter, _: Duration) -> Self {
        self
    }
}

impl TransactionManager for Driver {
    type Database = Self;
    fn begin(_: &mut Self, _: Option<SqlStr>) -> impl Future<Output = Result<()>> + Send + '_ {
        ready(Ok(()))
    }
    async fn commit(_: &mut Self) -> Result<()> {
        Ok(())
    }
    async fn rollback(_: &mut Self) -> Result<()> {
        Ok(())
    }
    fn start_rollback(_: &mut Self) {}
    fn get_transaction_depth(_: &Self) -> usize {
        0
    }
}

impl Arguments for Driver {
    type Database = Self;
    fn reserve(&mut self, _: usize, _: usize) {}
    fn add<'t, T: Encode<'t, Self> + Type<Self>>(&mut self, _: T) -> Result<(), BoxDynError> {
        Ok(())
    }
    fn len(&self) -> usize {
        0
    }
}

impl fmt::Display for Never {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {}
    }
}

impl TypeInfo for Never {
    fn is_null(&self) -> bool {
        match *self {}
    }
    fn name(&self) -> &str {
        match *self {}
    }
}

impl Column for Never {
    type Database = Driver;
    fn ordinal(&self) -> usize {
        match *self {}
    }
    fn name(&self) -> &str {
        match *self {}
    }
    fn type_info(&self) -> &Never {
        self
    }
}

impl Row for Never {
    type Database = Driver;
    fn columns(&self) -> &[Never] {
        &[]
    }
    fn try_get_raw<I: ColumnIndex<Self>>(&self, _: I) -> Result<Never> {
        match *self {}
    }
}

impl Value for Never {
    type Database = Driver;
    fn as_ref(&self) -> Never {
        match *self {}
    }
    fn type_info(&self) -> std::borrow::Cow<'_, Never> {
        match *self {}
    }
    fn is_null(&self) -> bool {
        match *self {}
    }
}

impl ValueRef<'_> for Never {
    type Database = Driver;
    fn to_owned(&self) -> Never {
        match *self {}
    }
    fn type_info(&self) -> std::borrow::Cow<'_, Never> {
        match *self {}
    }
    fn is_null(&self) -> bool {
        match *self {}
    }
}

impl Statement for Never {
    type Database = Driver;
    fn into_sql(self) -> SqlStr {
        match self {}
    }
    fn sql(&self) -> &SqlStr {
        match *self {}
    }
    fn parameters(&self) -> Option<Either<&[Never], usize>> {
        None
    }
    fn columns(&self) -> &[Never] {
        &[]
    }
    sqlx_core::impl_statement_query!(Driver);
}

impl IntoArguments<Driver> for Driver {
    fn into_arguments(self) -> Self {
        self
    }
}
