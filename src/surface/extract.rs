//! A copy of what the surfaces need from each particle, in the order of the working set and then of the sleepers.

use bevy::camera::visibility::RenderLayers;
use bevy::color::ColorToPacked;
use bevy::ecs::query::QueryItem;
use bevy::light::NotShadowCaster;
use bevy::prelude::*;
use rayon::prelude::*;

use super::liquid_mesh::LiquidMesh;
use super::material::{PackedMaterial, PassMask};
use crate::config::substance::{MadeOf, Substance};
use crate::plugin::domain::DefaultDomain;
use crate::plugin::fluids::air_components::FoamLifetime;
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::change_detection::{ChangedParticles, ParticleRows};
use crate::plugin::particles::{
    MergedFluid, Particle, ParticleColor, ParticleMelt, ParticlePosition, ParticleTemperature, ParticleVelocity,
    ParticleVolume, Phase,
};
use crate::plugin::schedule::problems::Problems;
use crate::plugin::sleep::SleepingIslands;
use crate::plugin::solids::pieces::ParticlePiece;
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::particles::column::MIN_CHUNKS_PER_TASK;
use crate::sim::particles::set::ParticleSet;
use crate::sim::solid::damage::Damage;
use crate::sim::solid::shell::node::ShellNode;
use crate::sim::sph::CHUNK;

/// What has just frozen loses its liquid look in this many s.
const SETTING_TIME: f32 = 0.4;
/// The shaders tell this many different sets of render layers apart.
const MAX_AUDIENCES: usize = 128;

/// One particle.
#[derive(Clone, Copy, Default)]
pub(crate) struct ExtractedParticle {
    /// None for a slot that is not in use.
    pub entity: Option<Entity>,
    pub position: Vec3,
    pub velocity: Vec3,
    /// In spacings cubed.
    pub volume: f32,
    /// From 0 for a firm solid to 1 for a liquid.
    pub softness: f32,
    pub kelvin: f32,
    /// Above 0 for a gas: the share of its life as foam that it has left.
    pub froth: f32,
    /// Into [`ExtractedParticles::sources`].
    pub body: u32,
    /// None for a liquid.
    pub piece: Option<Entity>,
    /// How many of its bonds have torn.
    pub severed: u8,
    pub tint: Option<[u8; 3]>,
    pub is_shell: bool,
    /// Whether its body's own skin covers all of it that shows.
    pub is_covered: bool,
    /// Whether a living skin does, even if it is liquid.
    pub is_skinned: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct BodyMaterial {
    liquid: PackedMaterial,
    solid: PackedMaterial,
    pub is_shown: bool,
    /// Whether a mesh shows its liquid.
    pub is_meshed: bool,
    /// Whether it is a lattice, whose particles change their neighbours.
    pub can_slip: bool,
    /// Young's modulus, in Pa.
    pub stiffness: f32,
}

/// What is kept of a particle from frame to frame.
#[derive(Clone, Copy, Default)]
pub(crate) struct ParticleHistory {
    entity: Option<Entity>,
    /// Among the motes, while it sleeps.
    index: u32,
    softness: f32,
    pub tint: Option<[u8; 3]>,
    pub is_on_surface: bool,
}

#[derive(Resource, Default)]
pub(crate) struct ExtractedParticles {
    pub motes: Vec<ExtractedParticle>,
    pub bodies: Vec<Option<BodyMaterial>>,
    /// The different render layers that bodies have.
    pub audiences: Vec<RenderLayers>,
    /// Whether any solid particle is partly soft.
    pub has_softening: bool,
    /// Whether a game has written to any particle since the last tick.
    pub has_edits: bool,
    /// Whether any is solid.
    pub has_pieces: bool,
    /// By the index of the entity.
    memories: Vec<ParticleHistory>,
    /// Whether any of those has ever held a tint.
    pub has_tints: bool,
    /// In simulated s.
    pub time: f64,
}

impl ExtractedParticles {
    pub fn memory(&mut self, entity: Entity) -> &mut ParticleHistory {
        let index = entity.index_u32() as usize;
        if index >= self.memories.len() {
            self.memories.resize(index + 1, ParticleHistory::default());
        }
        let memory = &mut self.memories[index];
        if memory.entity != Some(entity) {
            *memory = ParticleHistory { entity: Some(entity), ..default() };
        }
        memory
    }

    /// Its audience, and whether it casts a shadow.
    fn role(&mut self, layers: Option<&RenderLayers>, has_no_shadow: bool) -> Option<u16> {
        let layers = layers.unwrap_or_default();
        let audience = self.audiences.iter().position(|known| known == layers).unwrap_or(self.audiences.len());
        self.audiences.extend((audience == self.audiences.len() && audience < MAX_AUDIENCES).then(|| layers.clone()));
        (audience < MAX_AUDIENCES)
            .then_some((audience as u16) << PassMask::AUDIENCE | if has_no_shadow { 0 } else { PassMask::SHADOW })
    }

    /// Matt and grey, for what is made of nothing.
    pub fn plain_look(
        &mut self,
        layers: Option<&RenderLayers>,
        has_no_shadow: bool,
        spacing: f32,
    ) -> Option<PackedMaterial> {
        let plaster =
            Substance::default().with_color(Color::srgb(0.8, 0.8, 0.78)).with_clarity(0.0).with_roughness(0.75);
        Some(PackedMaterial::of(&plaster, spacing, self.role(layers, has_no_shadow)?)[0])
    }

    /// A particle's place among the motes.
    #[inline]
    pub fn index(&self, particles: &ParticleSet, entity: Entity) -> Option<usize> {
        let asleep = || Some(self.memories.get(entity.index_u32() as usize)?.index as usize);
        particles
            .slot(entity)
            .or_else(asleep)
            .filter(|&seat| self.motes.get(seat).is_some_and(|it| it.entity == Some(entity)))
    }

    /// The body of a particle that is there and visible.
    #[inline]
    pub fn shown(&self, mote: &ExtractedParticle) -> Option<&BodyMaterial> {
        mote.entity.and_then(|_| self.bodies[mote.body as usize].as_ref()).filter(|body| body.is_shown)
    }
}

impl BodyMaterial {
    #[inline]
    pub fn liquid(&self, mote: &ExtractedParticle) -> PackedMaterial {
        self.liquid.towards(self.solid, 1.0 - mote.softness).worn(mote)
    }

    #[inline]
    pub fn solid(&self, mote: &ExtractedParticle) -> PackedMaterial {
        self.solid.towards(self.liquid, mote.softness).worn(mote)
    }

    /// That of a solid which has no particles to give it depth.
    pub fn opaque(&self) -> PackedMaterial {
        self.solid.playing(self.solid.role & !PassMask::CLEAR | PassMask::OPAQUE)
    }

    /// White, with a trace of the liquid's colour.
    pub fn foam(&self) -> PackedMaterial {
        self.liquid.whitened()
    }

    #[inline]
    pub fn is_liquid_clear(&self) -> bool {
        self.liquid.has(PassMask::CLEAR)
    }
}

type Counted = (
    Entity,
    &'static Particle,
    (&'static ParticlePosition, &'static ParticleVelocity, &'static ParticleVolume),
    (&'static Phase, &'static ParticleTemperature, &'static ParticleMelt, Has<ShellNode>),
    (
        Option<&'static ParticlePiece>,
        Option<&'static Damage>,
        Option<&'static ParticleColor>,
        Option<&'static FoamLifetime>,
    ),
);

/// What the working set cannot tell of.
type IsSpecial = Or<(With<ParticlePiece>, With<ParticleColor>, With<FoamLifetime>)>;

pub(super) fn read_bodies(
    extracted: ResMut<ExtractedParticles>,
    mut problems: ResMut<Problems>,
    bodies: Query<(
        &ResolvedSubstance,
        &MadeOf,
        Option<&InheritedVisibility>,
        Option<&RenderLayers>,
        Has<NotShadowCaster>,
    )>,
    meshes: Query<&LiquidMesh>,
    domain: Res<DefaultDomain>,
) {
    let Domain { params, particles, .. } = &**domain;
    let extracted = extracted.into_inner();
    extracted.audiences.clear();
    extracted.bodies.clear();
    for body in particles.sources.iter() {
        let look = bodies.get(body.entity).ok().and_then(|(matter, made_of, visibility, layers, has_no_shadow)| {
            let Some(role) = extracted.role(layers, has_no_shadow) else {
                let cause =
                    || format!("it is not drawn: bodies may have at most {MAX_AUDIENCES} different `RenderLayers`");
                problems.error(body.entity, "layers", cause);
                return None;
            };
            let [liquid, solid] = PackedMaterial::of(matter, params.spacing, role);
            let (is_shown, is_meshed) =
                (visibility.is_none_or(|it| it.get()), meshes.iter().any(|mesh| mesh.covers(made_of)));
            Some(BodyMaterial {
                liquid,
                solid,
                is_shown,
                is_meshed,
                can_slip: matter.is_lattice(),
                stiffness: matter.youngs_modulus,
            })
        });
        extracted.bodies.push(look);
    }
}

/// Plain liquid is copied from the working set. Only the rest, and what has been edited, is read from its components.
pub(super) fn take(
    extracted: ResMut<ExtractedParticles>,
    (all, special): (Query<Counted>, Query<Counted, (IsSpecial, Awake)>),
    last: Res<ParticleRows>,
    (edits, mut edited): (ChangedParticles, Local<Vec<(usize, Entity)>>),
    sleepers: Res<SleepingIslands>,
    domain: Res<DefaultDomain>,
) {
    let Domain { params, clock, particles, fluid, .. } = &**domain;
    let materials = &fluid.materials;
    let extracted = extracted.into_inner();
    let setting = (clock.elapsed_secs_f64() - extracted.time).abs() as f32 / SETTING_TIME;
    (extracted.time, extracted.has_softening, extracted.has_pieces) = (clock.elapsed_secs_f64(), false, false);
    extracted.motes.resize(particles.count, ExtractedParticle::default());
    params.on_solver_threads(|| {
        let slots =
            (&mut extracted.motes[..], &particles.metadata[..], &particles.positions[..], &particles.velocities[..]);
        slots.into_par_iter().with_min_len(MIN_CHUNKS_PER_TASK * CHUNK).for_each(|(mote, &who, position, velocity)| {
            let facts = particles.cold_data(who.entity);
            *mote = ExtractedParticle {
                entity: Some(who.entity).filter(|_| !position.x.is_nan() && !who.is_solid && !materials.is_gas(who)),
                position: position.truncate(),
                velocity: velocity.truncate(),
                volume: if who.is_merged { MergedFluid::CELLS } else { 1.0 } / facts.rest_density,
                softness: 1.0,
                kelvin: facts.temperature,
                body: who.source,
                ..default()
            };
        });
    });
    let (now, last_frame) = (edits.ticks.this_run(), edits.ticks.last_run());
    let since = if last.gathered.is_newer_than(last_frame, now) { last_frame } else { last.gathered };
    let rows = edits.for_each(&last, since, |row, entity| edited.push((row, entity)));
    extracted.has_edits = !edited.is_empty() || rows != last.rows.len();
    let doubtful = edited.iter().filter_map(|&(row, _)| last.rows.get(row)).chain(last.rows.iter().skip(rows));
    doubtful
        .filter_map(|&entity| particles.slot(entity))
        .for_each(|slot| extracted.motes[slot] = ExtractedParticle::default());

    let per_cell = params.cell_volume().recip();
    let count = |particle: QueryItem<Counted>, extracted: &mut ExtractedParticles| {
        if let Some(slot) = particles.slot(particle.0) {
            extracted.motes[slot] = extracted.describe(particle, particles.metadata[slot].source, setting, per_cell);
        }
    };
    if extracted.has_tints || 2 * edited.len() > rows {
        all.iter().for_each(|particle| count(particle, extracted));
    } else {
        let plain = edited.iter().map(|&(_, entity)| entity).filter(|&entity| !special.contains(entity));
        all.iter_many(plain).chain(&special).for_each(|particle| count(particle, extracted));
    }
    edited.clear();
    let mut last_body = (Entity::PLACEHOLDER, None);
    for &member in sleepers.iter().flat_map(|sleeper| &sleeper.members) {
        let mote = all.get(member).ok().and_then(|particle| {
            if particle.1.body != last_body.0 {
                last_body = (particle.1.body, particles.sources.index_of(particle.1.body));
            }
            extracted.memory(member).index = extracted.motes.len() as u32;
            Some(extracted.describe(particle, last_body.1? as u32, setting, per_cell))
        });
        extracted.motes.push(mote.unwrap_or_default());
    }
}

impl ExtractedParticles {
    /// `setting` is how much of its liquid look a frozen particle has lost since the last frame.
    #[inline]
    fn describe(&mut self, particle: QueryItem<Counted>, body: u32, setting: f32, per_cell: f32) -> ExtractedParticle {
        let (entity, _, (position, velocity, volume), (phase, kelvin, melt, is_shell), (piece, damage, color, froth)) =
            particle;
        let froth = froth.filter(|_| *phase == Phase::Gas).map_or(0.0, |froth| froth.0);
        if *phase == Phase::Gas && froth <= 0.0 || !(position.0 + velocity.0).is_finite() {
            return ExtractedParticle::default();
        }
        let (piece, memory) = (piece.map(|piece| piece.0).filter(|_| *phase == Phase::Solid), self.memory(entity));
        memory.softness = piece.map_or(1.0, |_| melt.0.max(memory.softness - setting).clamp(0.0, 1.0));
        let ParticleHistory { softness, tint, .. } = *memory;
        self.has_pieces |= piece.is_some();
        if piece.is_some() && softness > 0.0 {
            self.has_softening = true;
            let look = self.bodies.get_mut(body as usize).and_then(Option::as_mut);
            look.into_iter()
                .filter(|it| it.solid.has(PassMask::OPAQUE))
                .for_each(|it| it.solid.role |= PassMask::BACKED);
        }
        ExtractedParticle {
            entity: Some(entity),
            position: position.0,
            velocity: velocity.0,
            volume: volume.0 * per_cell,
            softness,
            kelvin: kelvin.0,
            body,
            piece,
            severed: damage.map_or(0, |damage| damage.severed.len() as u8),
            froth,
            tint: color.map(|color| Srgba::from(color.0).to_u8_array_no_alpha()).or(tint),
            is_shell,
            is_covered: false,
            is_skinned: false,
        }
    }
}
