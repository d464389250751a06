//! The client trait again, since upstream's is sealed against our guard.

use std::pin::Pin;

use deadpool_postgres::{
    GenericClient as Upstream, Transaction,
    tokio_postgres::{
        Error, Row, RowStream, Statement, ToStatement,
        types::{BorrowToSql, ToSql, Type},
    },
};

use self::sealed::Sealed;
use crate::Client;

mod sealed {
    use deadpool_postgres::{GenericClient, Transaction};

    /// Leads to the type that does the work. Generic code sees these names, so they are unusual.
    pub trait Sealed {
        type Inner: GenericClient;

        #[track_caller]
        fn poolscope_client(&self) -> &Self::Inner;

        #[track_caller]
        fn poolscope_client_mut(&mut self) -> &mut Self::Inner;
    }

    impl Sealed for crate::Client {
        type Inner = deadpool_postgres::Client;

        fn poolscope_client(&self) -> &Self::Inner {
            Self::as_upstream(self)
        }

        fn poolscope_client_mut(&mut self) -> &mut Self::Inner {
            Self::as_upstream_mut(self)
        }
    }

    macro_rules! itself {
        ($($client:ty),*) => {$(
            impl Sealed for $client {
                type Inner = Self;

                fn poolscope_client(&self) -> &Self {
                    self
                }

                fn poolscope_client_mut(&mut self) -> &mut Self {
                    self
                }
            }
        )*};
    }
    itself!(deadpool_postgres::Client, Transaction<'_>);
}

type Reply<'a, T> = Pin<Box<dyn Future<Output = Result<T, Error>> + Send + 'a>>;

/// Declares methods that note the caller's line and return upstream's future as it is.
macro_rules! methods {
    ($(fn $name:ident[$($param:ident),*]($($argument:ident: $type:ty),*) -> $output:ty
        where [$($bounds:tt)*];)*) => {$(
        #[doc = concat!("See [`deadpool_postgres::GenericClient::", stringify!($name), "`].")]
        #[must_use]
        #[track_caller]
        fn $name<'a, $($param),*>(&'a self, $($argument: $type),*) -> Reply<'a, $output>
        where
            $($bounds)*
        {
            Upstream::$name(Sealed::poolscope_client(self), $($argument),*)
        }
    )*};
}

/// A pooled client or a transaction, as in [`deadpool_postgres::GenericClient`].
///
/// Cancelling a method's future is as it is upstream.
pub trait GenericClient: Sync + Sealed {
    methods! {
        fn execute[T](query: &'a T, params: &'a [&'a (dyn ToSql + Sync)]) -> u64
            where [T: ?Sized + ToStatement + Sync + Send];
        fn execute_raw[P, I, T](statement: &'a T, params: I) -> u64 where [
            T: ?Sized + ToStatement + Sync + Send,
            P: BorrowToSql + 'a,
            I: IntoIterator<Item = P, IntoIter: ExactSizeIterator> + Sync + Send + 'a,
        ];
        fn query[T](query: &'a T, params: &'a [&'a (dyn ToSql + Sync)]) -> Vec<Row>
            where [T: ?Sized + ToStatement + Sync + Send];
        fn query_one[T](statement: &'a T, params: &'a [&'a (dyn ToSql + Sync)]) -> Row
            where [T: ?Sized + ToStatement + Sync + Send];
        fn query_opt[T](statement: &'a T, params: &'a [&'a (dyn ToSql + Sync)]) -> Option<Row>
            where [T: ?Sized + ToStatement + Sync + Send];
        fn query_raw[T, P, I](statement: &'a T, params: I) -> RowStream where [
            T: ?Sized + ToStatement + Sync + Send,
            P: BorrowToSql + 'a,
            I: IntoIterator<Item = P, IntoIter: ExactSizeIterator> + Sync + Send + 'a,
        ];
        fn prepare[](query: &'a str) -> Statement where [];
        fn prepare_typed[](query: &'a str, parameter_types: &'a [Type]) -> Statement where [];
        fn prepare_cached[](query: &'a str) -> Statement where [];
        fn prepare_typed_cached[](query: &'a str, types: &'a [Type]) -> Statement where [];
        fn batch_execute[](query: &'a str) -> () where [];
    }

    /// See [`deadpool_postgres::GenericClient::transaction`].
    #[must_use]
    #[track_caller]
    fn transaction(&mut self) -> Reply<'_, Transaction<'_>> {
        Upstream::transaction(Sealed::poolscope_client_mut(self))
    }
}

impl GenericClient for Client {}
impl GenericClient for deadpool_postgres::Client {}
impl GenericClient for Transaction<'_> {}
