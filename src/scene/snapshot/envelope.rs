//! The frame around a snapshot's contents: a signature, the version, the length, a CRC-32, and then CBOR.
//! Numbers are little-endian.

use serde::Serialize;
use serde::de::DeserializeOwned;

/// As in PNG, the first byte and the line ends show a file that has been treated as text.
const SIGNATURE: &[u8] = b"\x89SLUSH\r\n";
/// The newest format that this release reads.
const VERSION: u32 = 1;
const HEADER: usize = SIGNATURE.len() + 16;

pub(super) fn has_signature(bytes: &[u8]) -> bool {
    bytes.starts_with(&SIGNATURE[..6]) || !bytes.is_empty() && SIGNATURE.starts_with(bytes)
}

pub(super) fn seal(contents: &impl Serialize) -> Vec<u8> {
    let mut body = Vec::new();
    ciborium::into_writer(contents, &mut body).expect("mesh handles, which alone cannot be written, are taken out");
    let (length, checksum) = (body.len() as u64, crc32fast::hash(&body));
    [SIGNATURE, &VERSION.to_le_bytes(), &length.to_le_bytes(), &checksum.to_le_bytes(), &body].concat()
}

pub(super) fn open<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    let damaged = |sign: &str| Err(format!("this snapshot is damaged: {sign}"));
    if !has_signature(bytes) {
        return Err(if bytes.is_empty() { "it is empty" } else { "it is not a snapshot" }.into());
    }
    let Some((header, body)) = bytes.split_at_checked(HEADER) else {
        return Err(format!("this snapshot is cut short: it has only {} bytes", bytes.len()));
    };
    let Some(numbers) = header.strip_prefix(SIGNATURE) else { return damaged("its line ends have been changed") };
    let number = |bytes: &[u8]| bytes.iter().rev().fold(0, |sum, &byte| sum << 8 | u64::from(byte));
    let (version, length, checksum) = (number(&numbers[..4]), number(&numbers[4..12]), number(&numbers[12..]));
    if version > VERSION.into() {
        Err(format!(
            "this snapshot has version {version}, and needs a newer bevy_slush; this one reads up to {VERSION}"
        ))
    } else if version == 0 {
        damaged("its version is 0")
    } else if (body.len() as u64) < length {
        Err(format!(
            "this snapshot is cut short: it has {} of {} bytes",
            bytes.len(),
            length.saturating_add(HEADER as u64)
        ))
    } else if body.len() as u64 > length {
        damaged("it goes on past its end")
    } else if u64::from(crc32fast::hash(body)) != checksum {
        damaged("its checksum does not match")
    } else {
        ciborium::from_reader(body).map_err(|error| format!("this snapshot makes no sense: {error}"))
    }
}
