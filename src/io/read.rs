//! Reads whole files from the disk or an asset source, up to a size limit, and decodes their text. Every loader uses
//! it.

use std::borrow::Cow;
use std::io;
use std::io::Read;
use std::path::Path;

use bevy::asset::AsyncReadExt;
use bevy::asset::io::Reader;

/// The size of the largest file that is read, in bytes.
const MAX_FILE_SIZE: u64 = 4_000_000_000;

/// Returns an error if a file of `size` bytes is too large to read.
fn check_size(size: u64) -> io::Result<()> {
    let cause = || format!("it has {:.1} GB or more, and the limit is 4 GB; is it the right file?", size as f64 / 1e9);
    if size > MAX_FILE_SIZE { Err(io::Error::other(cause())) } else { Ok(()) }
}

/// Reads a whole file from the disk, unless it exceeds the size limit.
pub(super) fn read_file(path: &Path) -> io::Result<Vec<u8>> {
    let (file, mut bytes) = (std::fs::File::open(path)?, Vec::new());
    let size = file.metadata()?.len();
    check_size(size)?;
    bytes.try_reserve_exact(size as usize)?;
    // A pipe reports no size, so the limit is also enforced while reading.
    check_size(file.take(MAX_FILE_SIZE + 1).read_to_end(&mut bytes)? as u64).map(|()| bytes)
}

/// Reads the whole file that an asset loader has been given, unless it exceeds the size limit.
pub(super) async fn read_all(reader: &mut dyn Reader) -> io::Result<Vec<u8>> {
    use bevy::tasks::futures_lite::AsyncSeekExt;
    if let Ok(seekable) = reader.seekable() {
        check_size(seekable.seek(io::SeekFrom::End(0)).await?)?;
        seekable.seek(io::SeekFrom::Start(0)).await?;
    }
    let mut bytes = Vec::new();
    check_size(reader.take(MAX_FILE_SIZE + 1).read_to_end(&mut bytes).await? as u64).map(|()| bytes)
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark. Anything else is decoded as Latin-1.
pub(super) fn decode_text(bytes: &[u8]) -> Cow<'_, str> {
    let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&Vec::from_iter(rest.as_chunks().0.iter().copied().map(unit)))
    };
    match bytes {
        [0xFF, 0xFE, rest @ ..] | rest @ [1..=255, 0, _, 0, ..] => utf16(rest, u16::from_le_bytes).into(),
        [0xFE, 0xFF, rest @ ..] | rest @ [0, 1..=255, 0, ..] => utf16(rest, u16::from_be_bytes).into(),
        [0xEF, 0xBB, 0xBF, rest @ ..] | rest => {
            str::from_utf8(rest).map_or_else(|_| rest.iter().copied().map(char::from).collect(), Cow::from)
        }
    }
}

/// Returns a hint about the first number in a line that seems to be written with a decimal comma.
pub(super) fn decimal_comma_hint(line: &str) -> Option<String> {
    let words = line
        .split(|letter: char| !letter.is_ascii_digit() && !",.".contains(letter))
        .map(|word| word.trim_matches(','));
    let word = words.into_iter().find(|word| word.matches(',').count() == 1 && !word.contains('.'))?;
    Some(format!("`{word}` seems to have a decimal comma; write `{}`", word.replace(',', ".")))
}
