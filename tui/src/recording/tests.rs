use poolscope_instrument::{live::Follower, model::Snapshot};

use super::{Packing, frames::MAGIC, lines::MAX_RECORD_BYTES, writer::WHOLE_EVERY};
use crate::sample::{dry_shop, open, packed, recording, streamed};

fn snapshots(bytes: &[u8]) -> Vec<Snapshot> {
    let mut recording = open(bytes).unwrap();
    (0..recording.entries().len()).map(|i| (*recording.snapshot(i).unwrap()).clone()).collect()
}

fn text(records: u64) -> String {
    String::from_utf8(recording(records)).unwrap()
}

fn refusal(bytes: &[u8]) -> String {
    format!("{:#}", open(bytes).err().expect("a refusal"))
}

#[test]
fn any_order_of_seeks_shows_what_a_live_viewer_saw() {
    let records = WHOLE_EVERY + 10;
    let mut follower = Follower::default();
    let seen: Vec<_> = (0..records).map(|i| follower.apply(streamed(i)).clone()).collect();
    let mut recording = open(&recording(records)).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    for index in (0..seen.len()).chain((0..30).map(|_| random.usize(..seen.len()))) {
        assert_eq!(*recording.snapshot(index).unwrap(), seen[index], "record {index}");
    }
}

#[test]
fn a_recording_cut_anywhere_opens_up_to_the_cut() {
    let whole = recording(4);
    let ends: Vec<_> = (0..whole.len()).filter(|&i| whole[i] == b'\n').collect();
    let mut random = fastrand::Rng::with_seed(2);
    for cut in (0..25).map(|_| random.usize(ends[1]..whole.len())).chain([ends[2], ends[2] + 1]) {
        let records = ends[1..].iter().filter(|&&end| end <= cut).count();
        assert_eq!(open(&whole[..cut]).unwrap().entries().len(), records, "cut at {cut}");
    }
    let ending_in_zeros = [&whole[..ends[2] + 9], &[0; 100]].concat();
    let damage = open(&ending_in_zeros).unwrap().damage().unwrap().to_string();
    assert_eq!(damage, "cut off in line 4; everything before the cut is here");
}

#[test]
fn a_damaged_line_is_named_and_the_rest_is_kept() {
    let text = text(4);
    let line = text.lines().nth(2).unwrap();
    let legacy = line
        .replace("orders", "ord~rs")
        .bytes()
        .map(|b| if b == b'~' { 0xe9 } else { b })
        .collect();
    for (damaged, reason) in [
        (line[..50].into(), "EOF"),
        (line.replace(r#""pid":4121"#, r#""pid":null"#).into_bytes(), "invalid type: null"),
        (legacy, "it is not UTF-8"),
    ] {
        let (before, after) = text.split_once(line).unwrap();
        let bytes = [before.as_bytes(), &damaged, after.as_bytes()].concat();
        assert_eq!(snapshots(&bytes).len(), 3);
        let damage = open(&bytes).unwrap().damage().unwrap().to_string();
        assert!(
            damage.starts_with(&format!("skipped 1 damaged line, from line 3: {reason}")),
            "{damage}"
        );
    }
}

#[test]
fn a_recording_reads_the_same_however_it_was_saved_again() {
    let text = text(3).replace("orders", "注文🧾");
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let copies = [
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        format!("\n{}\n", text.replace('\n', " \n\n")).into_bytes(),
        text.trim_end().into(),
        windows.into_bytes(),
    ];
    let original = snapshots(text.as_bytes());
    assert_eq!(original[2].pools[1].name, "注文🧾");
    for (index, copy) in copies.iter().enumerate() {
        assert!(snapshots(copy) == original, "copy {index}");
        assert_eq!(open(copy).unwrap().damage(), None, "copy {index}");
    }
}

#[test]
fn joined_recordings_play_on_although_the_clock_goes_back() {
    let recording = open(text(3).repeat(2).as_bytes()).unwrap();
    let times: Vec<_> = recording.entries().iter().map(|entry| entry.at_ms).collect();
    assert_eq!(times, [0, 500, 1_000, 1_000, 1_500, 2_000]);
    assert_eq!(recording.damage(), None);
}

#[test]
fn a_wrong_file_is_refused_with_the_reason() {
    let newer_header = text(1).replacen(r#""version":1"#, r#""version":2"#, 1);
    let newer_snapshot =
        text(1).replace(r#""snapshot":{"version":1"#, r#""snapshot":{"version":7"#);
    let report = serde_json::to_vec(&dry_shop().findings[0]).unwrap();
    for (bytes, reason) in [
        (&b""[..], "it is empty"),
        (b"\x7fELF\0\0\0", "it is not a poolscope recording"),
        (br#"{"version":1,"pools":[]}"#, "it is not a poolscope recording"),
        (b"\x1f\x8b\x08", "unpack it"),
        (b"{\r\n  \"format\": \"poolscope-recording\",\r\n", "jq -c"),
        (&report, "it is a report of findings"),
        (&recording(0), "it ends before its first snapshot"),
        (&recording(1)[..35], "its first line is cut off"),
        (&recording(1)[..99], "line 2 is damaged"),
        (newer_header.as_bytes(), "version 2 of the format"),
        (newer_snapshot.as_bytes(), "version 7 of the format"),
    ] {
        assert!(refusal(bytes).contains(reason), "{}", refusal(bytes));
    }
}

#[test]
fn a_record_over_the_limit_is_refused_with_its_line() {
    let mut bytes = recording(1);
    bytes.resize(bytes.len() + MAX_RECORD_BYTES + 3, b'x');
    assert!(refusal(&bytes).ends_with("line 3 is over the limit of 64 MiB for one record"));
}

#[test]
fn a_compressed_recording_has_the_same_snapshots_and_other_programs_unpack_it() {
    let (plain, packed) = (recording(WHOLE_EVERY + 5), packed(WHOLE_EVERY + 5, Packing::Zstandard));
    assert!(packed.len() * 5 < plain.len(), "{} of {}", packed.len(), plain.len());
    assert!(zstd::decode_all(&packed[..]).unwrap() == plain);
    assert!(snapshots(&packed) == snapshots(&plain));
    assert_eq!(open(&zstd::encode_all(&plain[..], 3).unwrap()).unwrap().entries().len(), 65);
}

#[test]
fn a_compressed_recording_loses_only_what_is_cut_off_or_damaged() {
    let whole = packed(WHOLE_EVERY + 5, Packing::Zstandard);
    let records = |bytes: &[u8]| open(bytes).map_or(0, |recording| recording.entries().len());
    let cuts: Vec<_> = (0..=12).map(|part| records(&whole[..whole.len() * part / 12])).collect();
    assert!(cuts.is_sorted() && (1..65).contains(&cuts[6]), "{cuts:?}");

    // A frame ends with an empty block and a checksum.
    let killed = &whole[..whole.len() - 7];
    assert_eq!((records(killed), open(killed).unwrap().damage()), (65, None));
    assert_eq!(records(&[killed, &whole].concat()), 130);

    let last_frame = whole.windows(4).rposition(|bytes| bytes == MAGIC).unwrap();
    let mut damaged = whole.clone();
    damaged[last_frame - 400..last_frame - 300].fill(0xff);
    assert!((40..65).contains(&records(&damaged)) && open(&damaged).unwrap().damage().is_some());
    assert_eq!(snapshots(&damaged).last(), snapshots(&whole).last());
}
