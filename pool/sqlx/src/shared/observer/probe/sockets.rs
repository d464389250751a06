//! Linux's table of TCP sockets, which tells of a server without touching it.

use std::{
    fs::File,
    io::{BufRead, BufReader},
    net::{IpAddr, SocketAddr},
};

const TABLES: [&str; 2] = ["/proc/self/net/tcp", "/proc/self/net/tcp6"];
const ESTABLISHED: &str = "01";
const SYN_SENT: &str = "02";

/// Whether a socket is connected to one of `addresses`, or waits for its answer. `false` where
/// there is no such table.
pub(super) fn any_to(addresses: &[SocketAddr]) -> bool {
    let tables = TABLES.iter().filter_map(|path| File::open(path).ok());
    let rows = tables.flat_map(|table| BufReader::new(table).lines().map_while(Result::ok));
    rows.filter_map(|row| peer(&row)).any(|(ip, port)| {
        addresses.iter().any(|address| (address.ip().to_canonical(), address.port()) == (ip, port))
    })
}

fn peer(row: &str) -> Option<(IpAddr, u16)> {
    let mut columns = row.split_ascii_whitespace().skip(2);
    let (ip, port) = columns.next()?.split_once(':')?;
    columns.next().filter(|state| [ESTABLISHED, SYN_SENT].contains(state))?;
    // An address is printed as 32-bit words in the machine's byte order.
    let mut bytes = Vec::new();
    for start in (0..ip.len()).step_by(8) {
        bytes.extend(u32::from_str_radix(ip.get(start..start + 8)?, 16).ok()?.to_ne_bytes());
    }
    let ip = match <[u8; 4]>::try_from(bytes) {
        Ok(v4) => IpAddr::from(v4),
        Err(bytes) => IpAddr::from(<[u8; 16]>::try_from(bytes).ok()?),
    };
    Some((ip.to_canonical(), u16::from_str_radix(port, 16).ok()?))
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::net::{TcpListener, TcpStream};

    use super::*;

    #[test]
    fn a_connected_socket_is_found_and_a_listening_one_is_not() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        assert!(!any_to(&[address]));
        let _client = TcpStream::connect(address).unwrap();
        // The kernel can skip a row while other sockets come and go.
        assert!((0..100).any(|_| any_to(&[address])));
    }

    #[test]
    #[cfg(target_endian = "little")]
    fn rows_of_the_second_table_are_read() {
        let peer_of = |ip: &str| peer(&format!("0: 00:0001 {ip}:1538 01 0:0")).unwrap();
        assert_eq!(peer_of("00000000000000000000000001000000"), ("::1".parse().unwrap(), 5432));
        assert_eq!(peer_of("0000000000000000FFFF00000100007F").0, IpAddr::from([127, 0, 0, 1]));
    }
}
