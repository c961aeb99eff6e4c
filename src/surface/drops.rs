//! Gives each liquid particle an ellipsoid that follows the spread of its neighbours (Yu and Turk 2013).
//!
//! Their radii are in proportion to the variances, so the matrix of the ellipsoid is linear in the
//! covariance and no eigenvectors are needed.

use bevy::prelude::*;
use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::census::Mote;
use super::{Census, Look, Role};
use crate::collider::{Touch, Walls};
use crate::fluid::Flecks;
use crate::particles::{Pairs, WorkingSet};
use crate::sph::{CHUNK, LANES, PairChunk, PointSearch, Spread, vectorised};
use crate::step::{Settings, SubstepClock};

/// In the bulk: the summed weight, and the variance along any axis in spacings².
const FULL_WEIGHT: f32 = 18.3;
const FULL_VARIANCE: f32 = 0.58;
/// Under a flat surface the neighbours' centre lies this deep, in spacings.
const FLAT: f32 = 0.36;
/// Radius for each unit of variance.
const STRETCH: f32 = 1.6;
/// The half-thickness of a sheet, and the radius of a lone drop, in spacings.
const THINNEST: f32 = 0.27;
const LONE: f32 = 0.5;
/// The radii of a bubble, a particle in the bulk, and the smallest and the largest fleck, in their own spacings.
const BUBBLE: f32 = 0.52;
const BURIED: f32 = 1.2;
const FLECKS: (f32, f32) = (0.06, 0.17);
/// A fleck shrinks away in this many s.
const FADING: f32 = 0.4;
/// An ellipsoid ends this short of a wall, so that it does not show through, in spacings.
const WALL_GAP: f32 = 0.04;
/// Lengths are packed as shares of this many spacings.
const UNIT: f32 = 4.0;

/// One instance, as `drops.wgsl` reads it.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Droplet {
    centre: [f32; 3],
    velocity: [f32; 3],
    /// The matrix's diagonal, and then the edge of the particle's cube.
    diagonal: [i16; 4],
    /// Its entries xy, yz and zx.
    skew: [i16; 4],
    /// The direction of each wall that cuts it, and the distance to that.
    walls: [[i8; 4]; 3],
    pub look: Look,
}

impl Droplet {
    /// A ball with a radius in spacings.
    pub fn ball(mote: &Mote, radius: f32, look: Look) -> Self {
        let size = if mote.volume > 2.0 { mote.volume.cbrt() } else { 1.0 + (mote.volume - 1.0) / 3.0 };
        Self {
            centre: mote.position.into(),
            velocity: mote.velocity.into(),
            diagonal: pack(Vec3A::splat(radius * size).extend(size)),
            look,
            ..default()
        }
    }

    /// Ends it at walls. Its centre lies `shift` spacings from its particle.
    #[inline]
    fn cut(&mut self, walls: impl Iterator<Item = (Vec3A, f32)>, shift: Vec3A) {
        for (packed, (toward, distance)) in self.walls.iter_mut().zip(walls) {
            let plane = toward.extend((distance - WALL_GAP - toward.dot(shift)) / 2.0);
            *packed = (plane * 127.0).round().to_array().map(|it| it as i8);
        }
    }
}

#[inline]
fn pack(lengths: Vec4) -> [i16; 4] {
    (lengths * (32767.0 / UNIT)).to_array().map(|length| length as i16)
}

#[derive(Resource, Default)]
pub(crate) struct Drops {
    /// One for each slot, and then the flecks.
    pub list: Vec<Droplet>,
    /// Positions, each with the rank of its matter: a particle heeds the neighbours of its own rank and above.
    points: Vec<Vec4>,
    search: PointSearch,
    spreads: Vec<Spread>,
    places: Vec<u32>,
}

const CLEAR_LIQUID: f32 = 1.0;
const OPAQUE_LIQUID: f32 = 2.0;
const SOLID: f32 = 3.0;

pub(super) fn shape(
    drops: ResMut<Drops>,
    (census, pairs, walls): (Res<Census>, Res<Pairs>, Res<Walls>),
    (settings, clock): (Res<Settings>, Res<SubstepClock>),
) {
    let Drops { list, points, search, spreads, places } = drops.into_inner();
    let (motes, spacing) = (&census.motes, settings.spacing);
    let point = |mote: &Mote| match census.shown(mote) {
        None => Vec4::ZERO,
        Some(_) if mote.softness == 0.0 => mote.position.extend(SOLID),
        Some(body) => mote.position.extend(if body.is_liquid_clear() { CLEAR_LIQUID } else { OPAQUE_LIQUID }),
    };
    let has_flow = motes.iter().any(|mote| mote.softness > 0.0);
    // The solver's pairs leave out those of two solids, and new particles.
    let is_stepped = pairs.first().map(PairChunk::particles) == Some(motes.len());
    let needs_search = has_flow && (census.has_softening || !is_stepped);
    list.resize(motes.len(), Droplet::default());
    points.clear();
    settings.on_solver_threads(|| {
        if needs_search {
            let shown = motes.iter().map(point).map(|it| if it.w > 0.0 { it } else { Vec4::NAN });
            let (order, pairs) = search.pairs(shown, spacing, settings.path);
            points.extend(order.iter().map(|&slot| point(&motes[slot as usize])));
            points.resize(order.len().next_multiple_of(LANES), Vec4::ZERO);
            spreads.resize(points.len(), Spread::default());
            spreads
                .par_chunks_mut(CHUNK)
                .zip(pairs)
                .for_each(|(spreads, pairs)| find_spreads(pairs, points, &settings, spreads));
            places.clear();
            places.resize(motes.len(), 0);
            order.iter().zip(0..).for_each(|(&slot, place)| places[slot as usize] = place);
        } else if has_flow {
            points.par_extend(motes.par_iter().with_min_len(8 * CHUNK).map(point));
            points.resize(motes.len().next_multiple_of(LANES), Vec4::ZERO);
        }
        list.par_chunks_mut(CHUNK).zip(motes.par_chunks(CHUNK)).enumerate().for_each(|(chunk, (drops, motes))| {
            let mut own = [Spread::default(); CHUNK];
            if has_flow && !needs_search {
                find_spreads(&pairs[chunk], points, &settings, &mut own[..motes.len().next_multiple_of(LANES)]);
            }
            let mut touches = walls.get(chunk).filter(|_| is_stepped).map_or(&[][..], |it| &it.touches);
            for (place, (drop, mote)) in drops.iter_mut().zip(motes).enumerate() {
                let count = touches.iter().take_while(|touch| touch.place as usize == place).count();
                let touches = touches.split_off(..count).unwrap_or_default();
                *drop = match census.shown(mote) {
                    None => Droplet::default(),
                    Some(body) if mote.softness == 0.0 => {
                        let look = body.solid(mote);
                        let role = if look.has(Role::CLEAR) { look.role ^ Role::CLEAR | Role::VOLUME } else { 0 };
                        Droplet::ball(mote, 1.0, look.playing(role))
                    }
                    Some(body) if mote.froth > 0.0 => {
                        let look = body.liquid(mote);
                        let mut drop = Droplet::ball(
                            mote,
                            BUBBLE * (3.0 * mote.froth).min(1.0).sqrt(),
                            look.playing(look.role | Role::OUTER),
                        );
                        drop.cut(
                            touches.iter().map(|touch| wall(mote, touch, spacing, clock.delta_secs())),
                            Vec3A::ZERO,
                        );
                        drop
                    }
                    Some(body) if mote.volume > 2.0 => {
                        let mut look = body.liquid(mote);
                        look.role |= if touches.is_empty() { 0 } else { Role::OUTER }
                            | if look.has(Role::CLEAR) { Role::VOLUME } else { 0 };
                        let mut drop = Droplet::ball(mote, BURIED, look);
                        drop.cut(
                            touches.iter().map(|touch| wall(mote, touch, spacing, clock.delta_secs())),
                            Vec3A::ZERO,
                        );
                        drop
                    }
                    Some(body) => {
                        let spread =
                            if needs_search { &spreads[places[chunk * CHUNK + place] as usize] } else { &own[place] };
                        let mut drop = ellipsoid(mote, body.liquid(mote), spread, touches, spacing, clock.delta_secs());
                        // What is buried for one camera may be bare for another.
                        drop.look.role |= if census.audiences.len() > 1 { Role::OUTER } else { 0 };
                        drop
                    }
                };
            }
        });
    });
}

pub(super) fn add_flecks(mut drops: ResMut<Drops>, (flecks, census, set): (Res<Flecks>, Res<Census>, Res<WorkingSet>)) {
    drops.list.extend(flecks.iter().filter_map(|(body, fleck)| {
        let body = census.bodies.get(set.bodies.index_of(*body)?)?.filter(|body| body.is_shown)?;
        let radius = FLECKS.0.lerp(FLECKS.1, fleck.lot * fleck.lot) * (fleck.life / FADING).min(1.0);
        let mote = Mote { position: fleck.position, velocity: fleck.velocity, volume: 1.0, ..default() };
        Some(Droplet::ball(&mote, radius, body.foam()))
    }));
}

/// The direction of a wall, and the distance to it now, in spacings.
#[inline]
fn wall(mote: &Mote, touch: &Touch, spacing: f32, dt: f32) -> (Vec3A, f32) {
    let toward = Vec3A::from(touch.gradient).normalize_or_zero();
    (toward, ((touch.distance - toward.dot((mote.velocity - touch.velocity).into()) * dt) / spacing).max(0.3))
}

fn find_spreads(pairs: &PairChunk, points: &[Vec4], settings: &Settings, spreads: &mut [Spread]) {
    vectorised!(settings.path, simd => {
        for (block, spreads) in spreads.as_chunks_mut().0.iter_mut().enumerate() {
            Spread::find(simd, pairs, block, points, settings.spacing, spreads);
        }
    });
}

#[inline]
fn ellipsoid(mote: &Mote, mut look: Look, spread: &Spread, touches: &[Touch], spacing: f32, dt: f32) -> Droplet {
    let (mut inward, mut covariance, weight) = (spread.mean(), spread.covariance(), spread.weight());
    let is_outer = !touches.is_empty() || weight < 0.87 * FULL_WEIGHT || inward.length_squared() > 0.1 * 0.1;
    look.role |= if is_outer { Role::OUTER } else { 0 } | if look.has(Role::CLEAR) { Role::VOLUME } else { 0 };
    if !is_outer && mote.softness == 1.0 {
        return Droplet::ball(mote, BURIED, look);
    }
    // Beyond a wall the neighbours are taken to be mirrored, so that the surface runs flat up to it.
    let walls = touches.iter().take(3).map(|touch| wall(mote, touch, spacing, dt));
    for (toward, distance) in walls.clone() {
        let variance = toward.dot(covariance * toward) + (distance - toward.dot(inward)).powi(2);
        let along = Mat3A::from_cols(toward * toward.x, toward * toward.y, toward * toward.z);
        let across = Mat3A::IDENTITY - along;
        if distance < 1.0 {
            covariance = across * covariance * across + along * variance.min(FULL_VARIANCE * (weight / 8.0).min(1.0));
            inward = across * inward;
        }
    }
    // Plain smoothing would shrink the liquid. This moves each outer particle to where a flat surface would have it.
    let depth = inward.length();
    let outerness = ((depth / FLAT - 0.3) * 2.0).clamp(0.0, 1.0) * ((weight - 2.0) / 4.0).clamp(0.0, 1.0);
    // The melt on a solid rises from within, while the solid's own surface sinks.
    let shift = inward * ((outerness * (depth - FLAT + 0.1) + 0.5 * (1.0 - mote.softness)) / depth.max(0.2));
    let floor = LONE.lerp(THINNEST, ((weight - 1.0) / 5.0).min(1.0));
    // Two or three stray particles are drops, and no needle.
    let stretch = STRETCH * ((weight - 1.3) / 3.0).clamp(0.15, 1.0);
    let matrix = (covariance * stretch + Mat3A::IDENTITY * floor) * (2.0 * mote.softness.sqrt()).min(1.0);
    let mut drop = Droplet::ball(mote, 1.0, look);
    drop.centre = (mote.position + Vec3::from(shift) * spacing).into();
    drop.diagonal[..3].copy_from_slice(&pack(matrix.diagonal().extend(0.0))[..3]);
    drop.skew = pack(Vec4::new(matrix.x_axis.y, matrix.y_axis.z, matrix.z_axis.x, 0.0));
    drop.cut(walls, shift);
    drop
}
