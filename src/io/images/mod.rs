//! Decodes the image files that scenes and models name, and prepares them as textures.

pub(crate) mod atlas;
pub(crate) mod tile;

use bevy::image::{
    CompressedImageFormats, ImageAddressMode, ImageFormat, ImageSampler, ImageSamplerDescriptor, ImageType,
};
use bevy::prelude::*;
use bevy::render::render_resource::{Extent3d, TextureDimension, TextureFormat};

/// The longest side of an image, in texels. It bounds the memory that a small file can ask for.
const MAX_SIDE: u32 = 16_384;

/// Decodes a PNG, JPEG, WebP or KTX2 file as an sRGB image that repeats, with four bytes a texel.
///
/// A format whose feature is off is left to Bevy, which has a reader for it if the game has asked for one.
pub(crate) fn decode_image(bytes: &[u8]) -> Result<Image, String> {
    let (kind, feature) = match bytes {
        [0x89, b'P', b'N', b'G', ..] => return decode_png(bytes),
        [0xFF, 0xD8, ..] => ("jpg", "jpeg"),
        [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..] => ("webp", "webp"),
        [0xAB, b'K', b'T', b'X', b' ', b'2', ..] => ("ktx2", "basis"),
        _ => return Err("it is not a PNG, JPEG, WebP or KTX2 file".into()),
    };
    let missing = || format!("a .{kind} file needs the `{feature}` feature of bevy_slush");
    match kind {
        #[cfg(feature = "jpeg")]
        "jpg" => decode_jpeg(bytes),
        #[cfg(feature = "webp")]
        "webp" => decode_webp(bytes),
        #[cfg(feature = "basis")]
        "ktx2" => decode_basis(bytes),
        #[cfg(not(feature = "basis"))]
        "ktx2" => Err(missing()),
        _ => {
            let format = ImageType::Format(ImageFormat::from_extension(kind).ok_or_else(missing)?);
            Image::from_buffer(bytes, format, CompressedImageFormats::NONE, true, repeating(), default())
                .map_err(|error| error.to_string())
        }
    }
}

/// A sampler that filters and repeats.
fn repeating() -> ImageSampler {
    let mut sampler = ImageSamplerDescriptor::linear();
    sampler.set_address_mode(ImageAddressMode::Repeat);
    ImageSampler::Descriptor(sampler)
}

/// Refuses an image that is empty or too large, before it is decoded.
fn check_size((width, height): (u32, u32)) -> Result<UVec2, String> {
    let is_valid = [width, height].iter().all(|side| (1..=MAX_SIDE).contains(side));
    is_valid
        .then_some(UVec2::new(width, height))
        .ok_or(format!("it is {width} × {height} texels, and the limit is {MAX_SIDE} a side"))
}

/// An sRGB image from texels that are grey or coloured, with or without alpha.
fn from_texels(size: UVec2, bytes: &[u8]) -> Result<Image, String> {
    let channels = bytes.len() / size.element_product() as usize;
    if !(1..=4).contains(&channels) {
        return Err("its texels do not fit its size".into());
    }
    let texels = bytes.chunks_exact(channels).take(size.element_product() as usize).flat_map(|texel| match *texel {
        [red, green, blue, ref alpha @ ..] => [red, green, blue, *alpha.first().unwrap_or(&255)],
        [grey, alpha] => [grey, grey, grey, alpha],
        _ => [texel[0], texel[0], texel[0], 255],
    });
    let size = Extent3d { width: size.x, height: size.y, depth_or_array_layers: 1 };
    let image = Image::new(size, TextureDimension::D2, texels.collect(), TextureFormat::Rgba8UnormSrgb, default());
    Ok(Image { sampler: repeating(), ..image })
}

fn decode_png(bytes: &[u8]) -> Result<Image, String> {
    let mut decoder = png::Decoder::new(std::io::Cursor::new(bytes));
    decoder.set_transformations(png::Transformations::normalize_to_color8());
    let mut reader = decoder.read_info().map_err(|error| error.to_string())?;
    let size = check_size(reader.info().size())?;
    let mut texels = vec![0; reader.output_buffer_size().unwrap_or(0)];
    reader.next_frame(&mut texels).map_err(|error| error.to_string())?;
    from_texels(size, &texels)
}

/// Encodes an image of four bytes a texel as a PNG file.
pub(crate) fn encode_png(image: &Image) -> Result<Vec<u8>, png::EncodingError> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, image.width(), image.height());
    encoder.set_color(png::ColorType::Rgba);
    encoder.set_compression(png::Compression::Fast);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(image.data.as_deref().unwrap_or_default())?;
    writer.finish().map(|()| bytes)
}

#[cfg(feature = "jpeg")]
fn decode_jpeg(bytes: &[u8]) -> Result<Image, String> {
    let mut decoder = zune_jpeg::JpegDecoder::new(std::io::Cursor::new(bytes));
    decoder.decode_headers().map_err(|error| error.to_string())?;
    let size = check_size(decoder.dimensions().map_or((0, 0), |(width, height)| (width as u32, height as u32)))?;
    from_texels(size, &decoder.decode().map_err(|error| error.to_string())?)
}

#[cfg(feature = "webp")]
fn decode_webp(bytes: &[u8]) -> Result<Image, String> {
    let mut decoder = image_webp::WebPDecoder::new(std::io::Cursor::new(bytes)).map_err(|error| error.to_string())?;
    let size = check_size(decoder.dimensions())?;
    let mut texels = vec![0; decoder.output_buffer_size().unwrap_or(0)];
    decoder.read_image(&mut texels).map_err(|error| error.to_string())?;
    from_texels(size, &texels)
}

/// Transcodes a KTX2 file of Basis Universal, which is the only kind that glTF allows.
#[cfg(feature = "basis")]
fn decode_basis(bytes: &[u8]) -> Result<Image, String> {
    let corrupt = |error: basisu::Error| format!("it is corrupt, or is not of Basis Universal ({error:?})");
    let transcoder = basisu::Transcoder::new(bytes).map_err(corrupt)?;
    let size = check_size(transcoder.base_dimensions())?;
    from_texels(
        size,
        &transcoder.transcode(0, basisu::TargetFormat::Rgba32, basisu::DecodeFlags::NONE).map_err(corrupt)?,
    )
}
