//! Reads the text format, without the help of the code that writes it.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::{Read, Write},
    net::{SocketAddr, TcpStream},
};

use poolscope_exporters::prometheus;
use poolscope_test_support::PATIENCE;

pub(crate) const POOL: &str = "db_client_connection_pool_name";

/// One pool's values, by names such as `db_client_connection_count{idle}`.
pub(crate) type Values = BTreeMap<String, f64>;

/// The whole response to `request`, or as much as came before the connection was closed.
pub(crate) fn exchange(address: SocketAddr, request: &[u8]) -> String {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let _ = stream.write_all(request);
    let mut response = Vec::new();
    let _ = stream.read_to_end(&mut response);
    String::from_utf8(response).unwrap()
}

pub(crate) fn get(address: SocketAddr) -> String {
    let response = exchange(address, b"GET /metrics HTTP/1.1\r\nHost: test\r\n\r\n");
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    assert!(head.starts_with("HTTP/1.1 200") && head.contains(prometheus::CONTENT_TYPE), "{head}");
    body.to_owned()
}

/// What an endpoint shows of `pool` now.
pub(crate) fn scrape(pool: &str) -> Values {
    let endpoint = prometheus::serve(0).unwrap();
    let text = get(endpoint.local_addr());
    endpoint.stop();
    values(&text, pool)
}

pub(crate) fn values(text: &str, pool: &str) -> Values {
    let mut values = Values::new();
    for (name, mut labels, value) in lines(text) {
        if labels.remove(POOL).is_some_and(|label| label == pool) {
            let earlier = values.insert(key(name, labels.into_values().next()), value);
            assert_eq!(earlier, None, "{name} stands twice");
        }
    }
    values
}

/// The names of the series and of their labels.
pub(crate) fn names(text: &str) -> BTreeSet<String> {
    lines(text).flat_map(|(name, labels, _)| labels.into_keys().chain([name.to_owned()])).collect()
}

pub(crate) fn key(name: &str, label: Option<String>) -> String {
    label.map_or_else(|| name.to_owned(), |label| format!("{name}{{{label}}}"))
}

fn lines(text: &str) -> impl Iterator<Item = (&str, BTreeMap<String, String>, f64)> {
    text.split('\n').filter(|line| !line.is_empty() && !line.starts_with('#')).map(|line| {
        let (series, value) = line.rsplit_once(' ').unwrap();
        let (name, mut rest) = series.split_once('{').unwrap_or((series, ""));
        let mut labels = BTreeMap::new();
        while let Some((label, quoted)) = rest.split_once("=\"") {
            let mut chars = quoted.chars();
            let unescaped = std::iter::from_fn(|| match chars.next().unwrap() {
                '"' => None,
                '\\' => chars.next().map(|c| if c == 'n' { '\n' } else { c }),
                c => Some(c),
            });
            labels.insert(label.trim_start_matches(',').to_owned(), unescaped.collect());
            rest = chars.as_str();
        }
        (name, labels, value.parse().unwrap())
    })
}

/// Asserts that `other` has the series of two scrapes taken around it, each with a value
/// between theirs. For all but ages, that is the same value.
#[track_caller]
pub(crate) fn assert_between(before: &Values, other: &Values, after: &Values) {
    assert_eq!(Vec::from_iter(other.keys()), Vec::from_iter(before.keys()));
    for (name, &value) in other {
        let (low, high) = (before[name].min(after[name]), before[name].max(after[name]));
        let rounding = high * 1e-12;
        assert!((low - rounding..=high + rounding).contains(&value), "{name}: {value}, not {low}");
    }
}
