//! The binary container of snapshots and distance fields, which is written on each save and checked on each load.
//!
//! A file has an 8-byte signature, a 4-byte version, the 8-byte length of the payload and its 4-byte CRC-32. The
//! payload follows, in CBOR. The numbers in the header are little-endian.

use serde::Serialize;
use serde::de::DeserializeOwned;

/// The size of the header, in bytes.
const HEADER_SIZE: usize = 24;

/// The constants that identify one binary format.
#[derive(Clone, Copy)]
pub(crate) struct Container {
    /// The magic bytes. As in PNG, the first byte and the line ending reveal a file that has been treated as text.
    pub signature: &'static [u8; 8],
    /// The version that this release writes, which is also the newest that it reads.
    pub version: u32,
    /// The name of the format in error messages.
    pub format_name: &'static str,
}

impl Container {
    /// Whether `bytes` starts with the signature, apart from its line ending, or is a truncated signature.
    pub fn has_signature(&self, bytes: &[u8]) -> bool {
        bytes.starts_with(&self.signature[..6]) || !bytes.is_empty() && self.signature.starts_with(bytes)
    }

    /// Returns the bytes of a file: the header, followed by `contents` in CBOR.
    pub fn encode(&self, contents: &impl Serialize) -> Vec<u8> {
        let mut body = Vec::new();
        ciborium::into_writer(contents, &mut body).expect("mesh handles, which alone cannot be written, are taken out");
        let (length, checksum) = (body.len() as u64, crc32fast::hash(&body));
        [&self.signature[..], &self.version.to_le_bytes(), &length.to_le_bytes(), &checksum.to_le_bytes(), &body]
            .concat()
    }

    /// Checks a file's header and checksum, and deserializes its payload.
    pub fn decode<T: DeserializeOwned>(&self, bytes: &[u8]) -> Result<T, String> {
        let Self { signature, version: newest, format_name: noun } = *self;
        let damaged = |cause: &str| Err(format!("this {noun} is damaged: {cause}"));
        if !self.has_signature(bytes) {
            return Err(if bytes.is_empty() { "it is empty".into() } else { format!("it is not a {noun}") });
        }
        let Some((header, body)) = bytes.split_at_checked(HEADER_SIZE) else {
            return Err(format!("this {noun} is cut short: it has only {} bytes", bytes.len()));
        };
        let Some(numbers) = header.strip_prefix(signature) else { return damaged("its line ends have been changed") };
        let number = |bytes: &[u8]| bytes.iter().rev().fold(0, |sum, &byte| sum << 8 | u64::from(byte));
        let (version, length, checksum) = (number(&numbers[..4]), number(&numbers[4..12]), number(&numbers[12..]));
        if version > newest.into() {
            Err(format!(
                "this {noun} has version {version}, and needs a newer bevy_slush; this one reads up to {newest}"
            ))
        } else if version == 0 {
            damaged("its version is 0")
        } else if (body.len() as u64) < length {
            Err(format!(
                "this {noun} is cut short: it has {} of {} bytes",
                bytes.len(),
                length.saturating_add(HEADER_SIZE as u64)
            ))
        } else if body.len() as u64 > length {
            damaged("it goes on past its end")
        } else if u64::from(crc32fast::hash(body)) != checksum {
            damaged("its checksum does not match")
        } else {
            ciborium::from_reader(body).map_err(|error| format!("this {noun} makes no sense: {error}"))
        }
    }
}
