//! Gives each liquid particle an ellipsoid that follows the spread of its neighbours (Yu and Turk 2013).
//!
//! Their radii are in proportion to the variances, so the matrix of the ellipsoid is linear in the
//! covariance and no eigenvectors are needed.

use bevy::prelude::*;
use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::extract::{BodyMaterial, ExtractedParticle, ExtractedParticles};
use super::material::{PackedMaterial, PassMask};
use super::wall_curvature::wall_curvature;
use crate::geometry::aabb::Aabb;
use crate::math::mat3::outer;
use crate::math::simd::LANES;
use crate::math::simd::vector::vectorised;
use crate::plugin::colliders::draw_offsets::DrawOffsets;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::sleep::SleepingIslands;
use crate::sim::collision::CollisionState;
use crate::sim::collision::boundary::BoundarySample;
use crate::sim::collision::collider_set::Collider;
use crate::sim::domain::Domain;
use crate::sim::fluid::FluidState;
use crate::sim::params::SimParams;
use crate::sim::sph::covariance::Covariance;
use crate::sim::sph::neighbor_list::NeighborChunk;
use crate::sim::sph::point_search::PointSearch;
use crate::sim::sph::{BLOCKS, CHUNK};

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
/// A hollow wall of facets lies inside the sphere that touches one of them. So its gap is wider by this many spacings²
/// times its curvature, up to so many spacings.
const FACET_GAP: f32 = 1.0;
const MAX_FACET_GAP: f32 = 0.2;
/// No wall counts as nearer than this, in spacings.
const NEAREST_WALL: f32 = 0.3;
/// A chunk's droplets look for walls that they do not touch among at most this many colliders.
const MAX_FAR_WALLS: usize = 16;
/// Lengths are packed as shares of this many spacings.
const UNIT: f32 = 4.0;

/// One instance, as `drops.wgsl` reads it.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct EllipsoidInstance {
    centre: [f32; 3],
    velocity: [f32; 3],
    /// The matrix's diagonal, and then the edge of the particle's cube.
    diagonal: [i16; 4],
    /// Its entries xy, yz and zx, and then the curvature of the first wall in 1/spacing.
    skew: [i16; 4],
    /// The direction of each wall that cuts it, and the distance to that.
    walls: [[i8; 4]; 3],
    pub look: PackedMaterial,
}

impl EllipsoidInstance {
    /// A ball with a radius in spacings.
    pub fn ball(mote: &ExtractedParticle, radius: f32, look: PackedMaterial) -> Self {
        let size = if mote.volume > 2.0 { mote.volume.cbrt() } else { 1.0 + (mote.volume - 1.0) / 3.0 };
        Self {
            centre: mote.position.into(),
            velocity: mote.velocity.into(),
            diagonal: pack(Vec3A::splat(radius * size).extend(size)),
            look,
            ..default()
        }
    }

    /// Ends an outer droplet that touches no wall at those that it still reaches: it may be wider than the solver looks.
    fn cut_at_far_walls<'a>(&mut self, walls: impl Iterator<Item = &'a Collider>, spacing: f32, dt: f32) {
        if self.walls[0] != [0; 4] || !self.look.has(PassMask::OUTER) {
            return;
        }
        let [diagonal, skew] = [self.diagonal, self.skew].map(|it| Vec4::from(it.map(f32::from)).truncate().abs());
        // Gershgorin's bound on the longest radius.
        let reach = (diagonal + skew + skew.zxy()).max_element() * (UNIT / 32767.0) * spacing;
        let (mut faces, mut count) = ([(Vec3A::ZERO, 0.0); 3], 0);
        for wall in walls.filter(|wall| wall.bounds.distance(self.centre.into()) < reach) {
            // A collider answers as it stood before the last substep.
            let place = Vec3::from(self.centre) - Vec3::from(wall.motion.velocity_at(self.centre.into())) * dt;
            let is_in_tank = wall.depth_in_tank(place).is_some_and(|depth| depth >= 0.0);
            wall.faces_near([place; 2], is_in_tank, reach, |face, _| {
                if count < faces.len() && face.distance > 0.0 {
                    (faces[count], count) = ((-Vec3A::from(face.normal), face.distance / spacing), count + 1);
                }
            });
        }
        self.cut(faces[..count].iter().copied(), Vec3A::ZERO);
    }

    /// Bends the first wall that cuts it, if there is one.
    #[inline]
    fn bend_wall(&mut self, curvature: f32) {
        if curvature > 0.0 && self.walls[0] != [0; 4] {
            let gap = (FACET_GAP * curvature).min(MAX_FACET_GAP);
            self.walls[0][3] = self.walls[0][3].saturating_sub((gap / 2.0 * 127.0).round() as i8);
            self.skew[3] = pack(Vec4::splat(curvature))[0];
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
pub(crate) struct Ellipsoids {
    /// One for each mote, and then the flecks.
    pub list: Vec<EllipsoidInstance>,
    /// So many of the first have had their roles put together into these.
    pub summary: (usize, u16),
    /// Positions, each with the rank of its matter: a particle heeds the neighbours of its own rank and above.
    points: Vec<Vec4>,
    survey: CovarianceSearch,
    /// Those of the awake particles, when the solver's pairs will not do.
    spreads: Vec<Covariance>,
    /// Those of each sleeper, and the rank of each body when they were found.
    resting: Vec<(u32, Vec<Covariance>)>,
    ranks: Vec<f32>,
}

const CLEAR_LIQUID: f32 = 1.0;
const OPAQUE_LIQUID: f32 = 2.0;
const SOLID: f32 = 3.0;

fn rank(body: Option<&BodyMaterial>) -> f32 {
    body.filter(|body| body.is_shown)
        .map_or(0.0, |body| if body.is_liquid_clear() { CLEAR_LIQUID } else { OPAQUE_LIQUID })
}

#[inline]
fn point(extracted: &ExtractedParticles, mote: &ExtractedParticle) -> Vec4 {
    match extracted.shown(mote) {
        None => Vec4::ZERO,
        // Liquid keeps its own surface there, or it would show through.
        Some(_) if mote.is_shell => Vec4::ZERO,
        Some(_) if mote.softness == 0.0 || mote.is_skinned => mote.position.extend(SOLID),
        body => mote.position.extend(rank(body)),
    }
}

/// Finds spreads by a search of its own.
#[derive(Default)]
struct CovarianceSearch {
    search: PointSearch,
    points: Vec<Vec4>,
    sorted: Vec<Covariance>,
}

impl CovarianceSearch {
    fn run(
        &mut self,
        extracted: &ExtractedParticles,
        motes: &[ExtractedParticle],
        params: &SimParams,
        spreads: &mut Vec<Covariance>,
    ) {
        let Self { search, points, sorted } = self;
        let shown = motes.iter().map(|mote| point(extracted, mote)).map(|it| if it.w > 0.0 { it } else { Vec4::NAN });
        let (order, pairs) = search.pairs(shown, params.spacing, params.path);
        points.clear();
        points.extend(order.iter().map(|&seat| point(extracted, &motes[seat as usize])));
        points.resize(order.len().next_multiple_of(LANES), Vec4::ZERO);
        sorted.resize(points.len(), Covariance::default());
        sorted
            .par_chunks_mut(CHUNK)
            .zip(pairs)
            .for_each(|(sorted, pairs)| find_spreads(pairs, Points::Ranked(points), [false; BLOCKS], params, sorted));
        spreads.resize(motes.len(), Covariance::default());
        order.iter().zip(&*sorted).for_each(|(&seat, &spread)| spreads[seat as usize] = spread);
    }
}

pub(super) fn shape(
    drops: ResMut<Ellipsoids>,
    extracted: Res<ExtractedParticles>,
    sleepers: Res<SleepingIslands>,
    domain: Res<DefaultDomain>,
) {
    let Domain { params, clock, particles, neighbors, collision, fluid, .. } = &**domain;
    let CollisionState { colliders, boundaries, .. } = collision;
    let FluidState { densities, materials, .. } = fluid;
    let Ellipsoids { list, summary, points, survey, spreads, resting, ranks } = drops.into_inner();
    let (motes, spacing) = (&extracted.motes[..particles.count], params.spacing);
    let has_flow = motes.iter().any(|mote| mote.softness > 0.0);
    // The solver's pairs leave out those of two solids, and new particles.
    let needs_search = has_flow && (extracted.has_softening || !particles.is_stepped);
    // With one kind of matter, the solver's own positions and densities will do.
    let mut kinds = extracted.bodies.iter().map(|body| rank(body.as_ref()));
    let is_plain = kinds.next().is_some_and(|first| kinds.all(|other| other == first))
        && (particles.solids, particles.present, extracted.has_edits) == (0, particles.count, false)
        && !(particles.has_merged || materials.has_gas());
    let finish_cuts = |drops: &mut [EllipsoidInstance], motes: &[ExtractedParticle], curvature: f32| {
        let shown = motes.iter().filter(|mote| mote.entity.is_some() && mote.softness > 0.0);
        let bounds = Aabb::around(shown.map(|mote| mote.position)).grown(2.0 * spacing);
        let mut near = [None; MAX_FAR_WALLS];
        let rigid = colliders.around(bounds).filter(|wall| !wall.is_deforming());
        near.iter_mut().zip(rigid).for_each(|(place, wall)| *place = Some(wall));
        for (drop, mote) in drops.iter_mut().zip(motes) {
            let met = near
                .iter()
                .map_while(|&wall| wall)
                .filter(|it| it.layers.meets(particles.sources[mote.body as usize].layers));
            drop.cut_at_far_walls(met, spacing, clock.delta_secs());
            drop.bend_wall(curvature);
        }
    };
    list.resize(extracted.motes.len(), EllipsoidInstance::default());
    let (awake, mut asleep) = list.split_at_mut(particles.count);
    params.on_solver_threads(|| {
        if needs_search {
            survey.run(&extracted, motes, params, spreads);
        } else if has_flow && !is_plain {
            points.clear();
            points.par_extend(motes.par_iter().with_min_len(8 * CHUNK).map(|mote| point(&extracted, mote)));
            points.resize(motes.len().next_multiple_of(LANES), Vec4::ZERO);
        }
        let roles =
            awake.par_chunks_mut(CHUNK).zip(motes.par_chunks(CHUNK)).enumerate().map(|(chunk, (drops, motes))| {
                let mut own = [Covariance::default(); CHUNK];
                let mut touches =
                    boundaries.get(chunk).filter(|_| particles.is_stepped).map_or(&[][..], |it| &it.samples);
                if has_flow && !needs_search {
                    let mut is_buried =
                        std::array::from_fn(|at| is_plain && densities.is_buried(chunk * BLOCKS + at, spacing));
                    touches.iter().for_each(|touch| is_buried[touch.place as usize / LANES] = false);
                    let points = if is_plain { Points::Plain(&particles.positions) } else { Points::Ranked(points) };
                    find_spreads(
                        &neighbors[chunk],
                        points,
                        is_buried,
                        params,
                        &mut own[..motes.len().next_multiple_of(LANES)],
                    );
                }
                let spreads = if needs_search { &spreads[chunk * CHUNK..] } else { &own };
                let nearest = touches.chunk_by(|a, b| a.place == b.place).filter_map(|own| {
                    Some((
                        motes.get(own[0].place as usize)?.position.into(),
                        own[0].gradient.normalize_or_zero().into(),
                    ))
                });
                let curvature = wall_curvature(nearest, spacing);
                for (place, ((drop, mote), spread)) in drops.iter_mut().zip(motes).zip(spreads).enumerate() {
                    let count = touches.iter().take_while(|touch| touch.place as usize == place).count();
                    let touches = touches.split_off(..count).unwrap_or_default().iter();
                    *drop = droplet(
                        &extracted,
                        mote,
                        spread,
                        touches.map(|it| wall(mote, it, spacing, clock.delta_secs())),
                        spacing,
                    );
                }
                finish_cuts(drops, motes, curvature);
                drops.iter().fold(0, |roles, drop| roles | drop.look.role)
            });
        *summary = (particles.count, roles.reduce(|| 0, |a, b| a | b));

        let now = extracted.bodies.iter().map(|body| rank(body.as_ref()));
        if !ranks.iter().copied().eq(now.clone()) {
            ranks.splice(.., now);
            resting.clear();
        }
        sleepers.mirror(resting, |_| Vec::new());
        let mut motes = &extracted.motes[particles.count..];
        for (sleeper, (_, spreads)) in sleepers.iter().zip(resting) {
            let count = sleeper.members.len();
            let Some((drops, motes)) = asleep.split_off_mut(..count).zip(motes.split_off(..count)) else { break };
            if spreads.is_empty() {
                survey.run(&extracted, motes, params, spreads);
            }
            let chunks = (drops.par_chunks_mut(CHUNK), motes.par_chunks(CHUNK), spreads.par_chunks(CHUNK));
            chunks.into_par_iter().enumerate().for_each(|(chunk, (drops, motes, spreads))| {
                let first = (chunk * CHUNK) as u32;
                let mut boundaries = &sleeper.walls[sleeper.walls.partition_point(|wall| wall.member < first)..];
                let nearest = boundaries.chunk_by(|a, b| a.member == b.member).map_while(|own| {
                    Some((motes.get(own[0].member.checked_sub(first)? as usize)?.position.into(), own[0].toward.into()))
                });
                let curvature = wall_curvature(nearest, spacing);
                for (((drop, mote), spread), member) in drops.iter_mut().zip(motes).zip(spreads).zip(first..) {
                    let count = boundaries.iter().take_while(|wall| wall.member == member).count();
                    let boundaries = boundaries.split_off(..count).unwrap_or_default().iter();
                    let boundaries =
                        boundaries.map(|wall| (wall.toward.into(), (wall.distance / spacing).max(NEAREST_WALL)));
                    *drop = droplet(&extracted, mote, spread, boundaries, spacing);
                }
                finish_cuts(drops, motes, curvature);
            });
        }
    });
}

/// The direction of each wall, and the distance to it in spacings.
trait Sides: ExactSizeIterator<Item = (Vec3A, f32)> + Clone {}

impl<T: ExactSizeIterator<Item = (Vec3A, f32)> + Clone> Sides for T {}

#[inline]
fn droplet(
    extracted: &ExtractedParticles,
    mote: &ExtractedParticle,
    spread: &Covariance,
    walls: impl Sides,
    spacing: f32,
) -> EllipsoidInstance {
    let Some(body) = extracted.shown(mote) else { return EllipsoidInstance::default() };
    if body.is_meshed && mote.piece.is_none() {
        return EllipsoidInstance::default();
    } else if mote.softness == 0.0 || mote.is_skinned {
        let look = body.solid(mote);
        let role = if look.has(PassMask::CLEAR) { look.role ^ PassMask::CLEAR | PassMask::VOLUME } else { 0 };
        return EllipsoidInstance::ball(mote, 1.0, look.playing(role));
    }
    let mut look = body.liquid(mote);
    let mut drop = if mote.froth > 0.0 {
        EllipsoidInstance::ball(
            mote,
            BUBBLE * (3.0 * mote.froth).min(1.0).sqrt(),
            look.playing(look.role | PassMask::OUTER),
        )
    } else if mote.volume > 2.0 {
        look.role |= if walls.len() == 0 { 0 } else { PassMask::OUTER }
            | if look.has(PassMask::CLEAR) { PassMask::VOLUME } else { 0 };
        EllipsoidInstance::ball(mote, BURIED, look)
    } else {
        // What is buried for one camera may be bare for another.
        look.role |= if extracted.audiences.len() > 1 { PassMask::OUTER } else { 0 };
        return ellipsoid(mote, look, spread, walls, spacing);
    };
    drop.cut(walls, Vec3A::ZERO);
    drop
}

pub(super) fn add_flecks(
    mut drops: ResMut<Ellipsoids>,
    extracted: Res<ExtractedParticles>,
    domain: Res<DefaultDomain>,
) {
    let Domain { particles, fluid, .. } = &**domain;
    let diffuse = &fluid.diffuse;
    drops.list.extend(diffuse.iter().filter_map(|(body, fleck)| {
        let body = extracted.bodies.get(particles.sources.index_of(*body)?)?.filter(|body| body.is_shown)?;
        let radius = FLECKS.0.lerp(FLECKS.1, fleck.lot * fleck.lot) * (fleck.life / FADING).min(1.0);
        let mote = ExtractedParticle { position: fleck.position, velocity: fleck.velocity, volume: 1.0, ..default() };
        Some(EllipsoidInstance::ball(&mote, radius, body.foam()))
    }));
}

/// Moves what a vessel holds to where that is drawn.
pub(crate) fn follow_carriers(mut drops: ResMut<Ellipsoids>, offsets: DrawOffsets, domain: Res<DefaultDomain>) {
    if offsets.has_leads() {
        let follow = |drop: &mut EllipsoidInstance| {
            let centre = Vec3::from(drop.centre);
            drop.centre = (centre + offsets.lead(centre, drop.velocity.into())).into();
        };
        domain.params.on_solver_threads(|| drops.list.par_iter_mut().with_min_len(8 * CHUNK).for_each(follow));
    }
}

/// The direction of a wall, and the distance to it now, in spacings.
#[inline]
fn wall(mote: &ExtractedParticle, touch: &BoundarySample, spacing: f32, dt: f32) -> (Vec3A, f32) {
    let toward = Vec3A::from(touch.gradient).normalize_or_zero();
    (toward, ((touch.distance - toward.dot((mote.velocity - touch.velocity).into()) * dt) / spacing).max(NEAREST_WALL))
}

#[derive(Clone, Copy)]
enum Points<'a> {
    Ranked(&'a [Vec4]),
    /// Their fourth numbers mean nothing here.
    Plain(&'a [Vec4]),
}

fn find_spreads(
    neighbors: &NeighborChunk,
    points: Points,
    is_buried: [bool; BLOCKS],
    params: &SimParams,
    spreads: &mut [Covariance],
) {
    vectorised!(params.path, simd => {
        for (block, spreads) in spreads.as_chunks_mut().0.iter_mut().enumerate() {
            match points {
                _ if is_buried[block] => spreads.fill(Covariance::even(FULL_WEIGHT, FULL_VARIANCE)),
                Points::Ranked(points) => Covariance::find::<true, _>(simd, neighbors, block, points, params.spacing, spreads),
                Points::Plain(points) => Covariance::find::<false, _>(simd, neighbors, block, points, params.spacing, spreads),
            }
        }
    });
}

#[inline]
fn ellipsoid(
    mote: &ExtractedParticle,
    mut look: PackedMaterial,
    spread: &Covariance,
    walls: impl Sides,
    spacing: f32,
) -> EllipsoidInstance {
    let (mut inward, weight) = (spread.mean(), spread.weight());
    let is_outer = walls.len() > 0 || weight < 0.87 * FULL_WEIGHT || inward.length_squared() > 0.1 * 0.1;
    look.role |=
        if is_outer { PassMask::OUTER } else { 0 } | if look.has(PassMask::CLEAR) { PassMask::VOLUME } else { 0 };
    if !is_outer && mote.softness == 1.0 {
        return EllipsoidInstance::ball(mote, BURIED, look);
    }
    // Beyond a wall the neighbours are taken to be mirrored, so that the surface runs flat up to it.
    let (walls, mut covariance) = (walls.take(3), spread.covariance());
    for (toward, distance) in walls.clone() {
        let variance = toward.dot(covariance * toward) + (distance - toward.dot(inward)).powi(2);
        let along = outer(toward, toward);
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
    let mut drop = EllipsoidInstance::ball(mote, 1.0, look);
    drop.centre = (mote.position + Vec3::from(shift) * spacing).into();
    drop.diagonal[..3].copy_from_slice(&pack(matrix.diagonal().extend(0.0))[..3]);
    drop.skew = pack(Vec4::new(matrix.x_axis.y, matrix.y_axis.z, matrix.z_axis.x, 0.0));
    drop.cut(walls, shift);
    drop
}
