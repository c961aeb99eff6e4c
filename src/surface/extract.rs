//! Copies what the surfaces need from each particle and each body into [`ExtractedParticles`].
//!
//! These are the first two systems of `FindSurfaces`. They read the domain's particle set, the sleeping islands, and
//! the components of particles and bodies. Awake particles come first, in the order of their slots, so the solver's
//! neighbour lists apply to them. Sleeping particles follow, island by island.

use bevy::camera::visibility::RenderLayers;
use bevy::color::ColorToPacked;
use bevy::ecs::entity::EntityHashMap;
use bevy::ecs::query::QueryItem;
use bevy::light::NotShadowCaster;
use bevy::prelude::*;
use rayon::prelude::*;

use super::liquid_mesh::LiquidMesh;
use super::material::{CRUST_COOLING, GLOW_NOISE, PackedMaterial, PassMask};
use crate::config::substance::{MadeOf, Substance};
use crate::plugin::domain::{DomainRes, DomainResMut, ThisDomain};
use crate::plugin::fluids::air_components::FoamLifetime;
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::bare::BareParticle;
use crate::plugin::particles::change_detection::{ChangedParticles, ParticleRows};
use crate::plugin::particles::{
    Expiry, MergedFluid, Particle, ParticleColor, ParticleMelt, ParticlePosition, ParticleTemperature,
    ParticleVelocity, ParticleVolume, Phase,
};
use crate::plugin::schedule::problems::Problems;
use crate::plugin::sleep::SleepingIslands;
use crate::plugin::solids::pieces::{ParticlePiece, SolidPiece};
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;
use crate::sim::particles::column::MIN_CHUNKS_PER_TASK;
use crate::sim::particles::set::ParticleSet;
use crate::sim::solid::damage::Damage;
use crate::sim::solid::shell::node::ShellNode;
use crate::sim::sph::CHUNK;

/// The time in which a particle that has just frozen fades from its liquid to its solid appearance, in s.
const SOLIDIFY_FADE_TIME: f32 = 0.4;
/// The fraction of its size to which an expiring particle shrinks. At zero it would have no normal.
pub(crate) const MIN_FADED_SIZE: f32 = 0.02;
/// The angular speed from which the turn of a piece between ticks is drawn, in rad/s. It is two degrees a tick.
const MIN_DRAWN_SPIN: f32 = 2.0;
/// The number of different sets of render layers that the shaders can tell apart.
const MAX_RENDER_LAYER_SETS: usize = 128;

/// What the surfaces need to know of one particle in this frame.
#[derive(Clone, Copy, Default)]
pub(crate) struct ExtractedParticle {
    /// The particle's entity, or `None` for an entry that is unused or not drawn.
    pub entity: Option<Entity>,
    /// The position in the world, in m.
    pub position: Vec3,
    /// The velocity, in m/s.
    pub velocity: Vec3,
    /// The volume, in spacings cubed.
    pub volume: f32,
    /// How liquid the particle looks, from 0 for a firm solid to 1 for a liquid.
    pub softness: f32,
    /// The temperature, in K.
    pub temperature: f32,
    /// The fraction of its life as foam that a gas particle has left. It is above 0 only for a gas.
    pub foam_life: f32,
    /// How far it has shrunk because its lifetime is nearly over, from 0 to 1.
    pub fade: f32,
    /// The index of its body in [`ExtractedParticles::bodies`].
    pub body: u32,
    /// The solid piece that it belongs to, or `None` for a fluid.
    pub piece: Option<Entity>,
    /// The number of its bonds that have torn.
    pub broken_bonds: u8,
    /// The particle's own colour in sRGB, which replaces that of its substance.
    pub tint: Option<[u8; 3]>,
    /// Whether it is a node of a shell.
    pub is_shell: bool,
    /// Whether its body's own skin covers all of it that is exposed, so that it needs no generated skin.
    pub is_covered: bool,
    /// Whether a tracked surface (a living skin) covers it, even if it is liquid.
    pub is_tracked: bool,
}

impl ExtractedParticle {
    /// Random bits that stay the same throughout the particle's life.
    #[inline]
    pub fn hash(&self) -> u32 {
        let index = self.entity.map_or(0, Entity::index_u32).wrapping_mul(0x9E37_79B9);
        (index ^ index >> 15).wrapping_mul(0x85EB_CA6B)
    }
}

/// The appearance of one body, and the properties of its substance that its surfaces depend on.
#[derive(Clone, Copy)]
pub(crate) struct BodyMaterial {
    /// The material of the liquid phase.
    liquid: PackedMaterial,
    /// The material of the solid phase.
    solid: PackedMaterial,
    /// Whether the body is visible.
    pub is_visible: bool,
    /// Whether a `LiquidMesh` draws its liquid.
    pub is_meshed: bool,
    /// Whether it uses the lattice model, whose particles change their neighbours.
    pub can_slip: bool,
    /// Young's modulus, in Pa.
    pub youngs_modulus: f32,
}

/// What is kept of a particle from frame to frame.
#[derive(Clone, Copy, Default)]
pub(crate) struct ParticleHistory {
    /// The particle that this entry is for, since entity indices are reused.
    entity: Option<Entity>,
    /// Its index in [`ExtractedParticles::particles`] while it sleeps.
    index: u32,
    /// Its softness in the last frame, from 0 to 1.
    softness: f32,
    /// The colour that it took from its body's skin, in sRGB.
    pub tint: Option<[u8; 3]>,
    /// Whether it last counted as a surface particle, for the hysteresis of that test.
    pub is_on_surface: bool,
}

/// The particles and bodies of this frame, as the surfaces see them.
#[derive(Default)]
pub(crate) struct ExtractedParticles {
    /// The awake particles by slot, followed by the sleeping ones.
    pub particles: Vec<ExtractedParticle>,
    /// The material of each of the particle set's sources, or `None` for one that cannot be drawn.
    pub bodies: Vec<Option<BodyMaterial>>,
    /// The distinct sets of render layers that are in use.
    pub render_layer_sets: Vec<RenderLayers>,
    /// The angular velocity of each piece that spins fast, in rad/s.
    pub spins: EntityHashMap<Vec3A>,
    /// Whether any solid particle is partly soft.
    pub has_softening: bool,
    /// Whether a game has written to any particle since the last tick.
    pub has_edits: bool,
    /// Whether any particle is solid.
    pub has_pieces: bool,
    /// Each particle's history, by the index of its entity.
    histories: Vec<ParticleHistory>,
    /// Whether any particle's history has ever held a tint.
    pub has_tints: bool,
    /// The simulated time of this frame, in s.
    pub time: f64,
}

impl ExtractedParticles {
    /// The history of a particle. It starts afresh if another entity last had the same index.
    pub fn history_mut(&mut self, entity: Entity) -> &mut ParticleHistory {
        let index = entity.index_u32() as usize;
        if index >= self.histories.len() {
            self.histories.resize(index + 1, ParticleHistory::default());
        }
        let history = &mut self.histories[index];
        if history.entity != Some(entity) {
            *history = ParticleHistory { entity: Some(entity), ..default() };
        }
        history
    }

    /// The bits of a [`PassMask`] that give an entity's set of render layers and whether it casts a shadow.
    ///
    /// It registers a set that is new, and returns `None` if there are too many.
    pub fn layer_and_shadow_bits(&mut self, layers: Option<&RenderLayers>, has_no_shadow: bool) -> Option<u16> {
        let layers = layers.unwrap_or_default();
        let layer_set =
            self.render_layer_sets.iter().position(|known| known == layers).unwrap_or(self.render_layer_sets.len());
        self.render_layer_sets.extend(
            (layer_set == self.render_layer_sets.len() && layer_set < MAX_RENDER_LAYER_SETS).then(|| layers.clone()),
        );
        (layer_set < MAX_RENDER_LAYER_SETS).then_some(
            (layer_set as u16) << PassMask::LAYER_SET_SHIFT | if has_no_shadow { 0 } else { PassMask::SHADOW },
        )
    }

    /// A matt grey material, for an entity that has no substance.
    pub fn default_material(
        &mut self,
        layers: Option<&RenderLayers>,
        has_no_shadow: bool,
        spacing: f32,
    ) -> Option<PackedMaterial> {
        let substance =
            Substance::default().with_color(Color::srgb(0.8, 0.8, 0.78)).with_clarity(0.0).with_roughness(0.75);
        Some(PackedMaterial::from_substance(&substance, spacing, self.layer_and_shadow_bits(layers, has_no_shadow)?)[0])
    }

    /// The index of a particle in [`Self::particles`], whether it is awake or asleep.
    #[inline]
    pub fn index(&self, particles: &ParticleSet, entity: Entity) -> Option<usize> {
        let asleep = || Some(self.histories.get(entity.index_u32() as usize)?.index as usize);
        particles
            .slot(entity)
            .or_else(asleep)
            .filter(|&index| self.particles.get(index).is_some_and(|it| it.entity == Some(entity)))
    }

    /// The material of a particle's body, if the particle exists and the body is visible.
    #[inline]
    pub fn visible_body(&self, particle: &ExtractedParticle) -> Option<&BodyMaterial> {
        particle.entity.and_then(|_| self.bodies[particle.body as usize].as_ref()).filter(|body| body.is_visible)
    }
}

impl BodyMaterial {
    /// The material of a particle's ellipsoid: the liquid's, blended towards the solid's as the particle hardens.
    #[inline]
    pub fn liquid(&self, particle: &ExtractedParticle) -> PackedMaterial {
        self.liquid.lerp(self.solid, 1.0 - particle.softness).for_particle(particle)
    }

    /// The material of a particle's surfels: the solid's, blended towards the liquid's as the particle softens.
    #[inline]
    pub fn solid(&self, particle: &ExtractedParticle) -> PackedMaterial {
        self.solid.lerp(self.liquid, particle.softness).for_particle(particle)
    }

    /// The solid's material made opaque, for a surface that has no particles inside to absorb light.
    pub fn opaque(&self) -> PackedMaterial {
        self.solid.with_passes(self.solid.passes & !PassMask::CLEAR | PassMask::OPAQUE)
    }

    /// The material of spray and foam.
    pub fn foam(&self) -> PackedMaterial {
        self.liquid.to_foam()
    }

    /// Whether a particle is of a gas that one can see through.
    #[inline]
    pub fn is_clear_gas(&self, particle: &ExtractedParticle) -> bool {
        particle.foam_life > 0.0 && self.is_liquid_clear()
    }

    #[inline]
    pub fn is_liquid_clear(&self) -> bool {
        self.liquid.has(PassMask::CLEAR)
    }
}

/// The components from which an [`ExtractedParticle`] is made.
type ParticleData = (
    Entity,
    &'static Particle,
    (&'static ParticlePosition, &'static ParticleVelocity, &'static ParticleVolume),
    (&'static Phase, &'static ParticleTemperature, &'static ParticleMelt, Has<ShellNode>),
    (
        Option<&'static ParticlePiece>,
        Option<&'static Damage>,
        Option<&'static ParticleColor>,
        Option<&'static FoamLifetime>,
        Option<&'static Expiry>,
    ),
);

/// Selects the particles whose piece, colour or lifetime must be read from their components, since the particle
/// set lacks it.
type NeedsComponents = Or<(With<ParticlePiece>, With<ParticleColor>, With<FoamLifetime>, With<Expiry>)>;

/// Packs the material of every body that the particle set knows, notes the pieces' spins, and reports those with too
/// many different render layers.
pub(super) fn extract_bodies(
    extracted: DomainResMut<ExtractedParticles>,
    mut problems: ResMut<Problems>,
    bodies: Query<(
        &ResolvedSubstance,
        &MadeOf,
        Option<&InheritedVisibility>,
        Option<&RenderLayers>,
        Has<NotShadowCaster>,
    )>,
    (meshes, pieces): (Query<&LiquidMesh>, Query<(Entity, &SolidPiece)>),
    domain: DomainRes<Domain>,
) {
    let Domain { params, particles, .. } = &*domain;
    let extracted = extracted.into_inner();
    extracted.render_layer_sets.clear();
    extracted.bodies.clear();
    extracted.spins.clear();
    let spins = pieces.iter().map(|(entity, piece)| (entity, Vec3A::from(piece.angular_velocity)));
    extracted.spins.extend(spins.filter(|(_, spin)| spin.length() > MIN_DRAWN_SPIN));
    for body in particles.sources.iter() {
        let material =
            bodies.get(body.entity).ok().and_then(|(substance, made_of, visibility, layers, has_no_shadow)| {
                let Some(passes) = extracted.layer_and_shadow_bits(layers, has_no_shadow) else {
                    let cause = || {
                        format!(
                            "it is not drawn: bodies may have at most {MAX_RENDER_LAYER_SETS} different `RenderLayers`"
                        )
                    };
                    problems.error(body.entity, "layers", cause);
                    return None;
                };
                let [liquid, solid] = PackedMaterial::from_substance(substance, params.spacing, passes);
                let (is_shown, is_meshed) =
                    (visibility.is_none_or(|it| it.get()), meshes.iter().any(|mesh| mesh.covers(made_of)));
                Some(BodyMaterial {
                    liquid,
                    solid,
                    is_visible: is_shown,
                    is_meshed,
                    can_slip: substance.is_lattice(),
                    youngs_modulus: substance.youngs_modulus,
                })
            });
        extracted.bodies.push(material);
    }
}

/// Fills [`ExtractedParticles::particles`].
///
/// Plain liquid is copied from the particle set. Only the other particles, those that a game has edited and those that
/// sleep are read from their components.
pub(super) fn extract_particles(
    extracted: DomainResMut<ExtractedParticles>,
    (all, special): (Query<ParticleData, ThisDomain>, Query<ParticleData, (NeedsComponents, Awake)>),
    (last_gather, bare): (DomainRes<ParticleRows>, Query<(), With<BareParticle>>),
    (edits, mut edited): (ChangedParticles, Local<Vec<(usize, Entity)>>),
    islands: DomainRes<SleepingIslands>,
    domain: DomainRes<Domain>,
) {
    let Domain { params, clock, particles, fluid, .. } = &*domain;
    let materials = &fluid.materials;
    let extracted = extracted.into_inner();
    let softness_loss = (clock.elapsed_secs_f64() - extracted.time).abs() as f32 / SOLIDIFY_FADE_TIME;
    (extracted.time, extracted.has_softening, extracted.has_pieces) = (clock.elapsed_secs_f64(), false, false);
    extracted.particles.resize(particles.count, ExtractedParticle::default());
    params.on_solver_threads(|| {
        let slots = (
            &mut extracted.particles[..],
            &particles.metadata[..],
            &particles.positions[..],
            &particles.velocities[..],
        );
        slots.into_par_iter().with_min_len(MIN_CHUNKS_PER_TASK * CHUNK).for_each(
            |(particle, &meta, position, velocity)| {
                let cold_data = particles.cold_data(meta.entity);
                *particle = ExtractedParticle {
                    entity: Some(meta.entity)
                        .filter(|_| !position.x.is_nan() && !meta.is_solid && !materials.is_gas(meta)),
                    position: position.truncate(),
                    velocity: velocity.truncate(),
                    volume: if meta.is_merged { MergedFluid::CELLS } else { 1.0 } / cold_data.rest_density,
                    softness: 1.0,
                    temperature: cold_data.temperature,
                    body: meta.source,
                    ..default()
                };
            },
        );
    });
    let (now, last_frame) = (edits.ticks.this_run(), edits.ticks.last_run());
    let since =
        if last_gather.last_gather.is_newer_than(last_frame, now) { last_frame } else { last_gather.last_gather };
    let rows = edits.for_each(&last_gather, since, |row, entity| edited.push((row, entity)));
    extracted.has_edits = !edited.is_empty() || rows != last_gather.rows.len();
    // The particle that a changed or missing row held at the last gather may have been despawned since.
    let possibly_removed =
        edited.iter().filter_map(|&(row, _)| last_gather.rows.get(row)).chain(last_gather.rows.iter().skip(rows));
    possibly_removed
        .filter(|&&entity| !bare.contains(entity))
        .filter_map(|&entity| particles.slot(entity))
        .for_each(|slot| extracted.particles[slot] = ExtractedParticle::default());

    let inverse_cell_volume = params.particle_volume().recip();
    let extract = |item: QueryItem<ParticleData>, extracted: &mut ExtractedParticles| {
        if let Some(slot) = particles.slot(item.0) {
            extracted.particles[slot] =
                extracted.extract_particle(item, particles.metadata[slot].source, softness_loss, inverse_cell_volume);
        }
    };
    if extracted.has_tints || 2 * edited.len() > rows {
        all.iter().for_each(|item| extract(item, extracted));
    } else {
        let plain = edited.iter().map(|&(_, entity)| entity).filter(|&entity| !special.contains(entity));
        all.iter_many(plain).chain(&special).for_each(|item| extract(item, extracted));
    }
    edited.clear();
    let mut last_body = (Entity::PLACEHOLDER, None);
    for &member in islands.iter().flat_map(|island| &island.members) {
        let particle = all.get(member).ok().and_then(|item| {
            if item.1.body != last_body.0 {
                last_body = (item.1.body, particles.sources.index_of(item.1.body));
            }
            extracted.history_mut(member).index = extracted.particles.len() as u32;
            Some(extracted.extract_particle(item, last_body.1? as u32, softness_loss, inverse_cell_volume))
        });
        extracted.particles.push(particle.unwrap_or_default());
    }
}

impl ExtractedParticles {
    /// Extracts one particle from its components, and updates its history.
    ///
    /// `softness_loss` is the softness that a frozen particle has lost since the last frame. `inverse_cell_volume` is
    /// in 1/m³.
    #[inline]
    fn extract_particle(
        &mut self,
        item: QueryItem<ParticleData>,
        body: u32,
        softness_loss: f32,
        inverse_cell_volume: f32,
    ) -> ExtractedParticle {
        let (
            entity,
            _,
            (position, velocity, volume),
            (phase, temperature, melt, is_shell),
            (piece, damage, color, foam_lifetime, expiry),
        ) = item;
        let foam_lifetime = foam_lifetime.filter(|_| *phase == Phase::Gas).map_or(0.0, |foam_lifetime| foam_lifetime.0);
        if *phase == Phase::Gas && foam_lifetime <= 0.0 || !(position.0 + velocity.0).is_finite() {
            return ExtractedParticle::default();
        }
        let (piece, history) =
            (piece.map(|piece| piece.0).filter(|_| *phase == Phase::Solid), self.history_mut(entity));
        history.softness = piece.map_or(1.0, |_| melt.0.max(history.softness - softness_loss).clamp(0.0, 1.0));
        let ParticleHistory { softness, tint, .. } = *history;
        self.has_pieces |= piece.is_some();
        if piece.is_some() && softness > 0.0 {
            self.has_softening = true;
            let material = self.bodies.get_mut(body as usize).and_then(Option::as_mut);
            material
                .into_iter()
                .filter(|it| it.solid.has(PassMask::OPAQUE))
                .for_each(|it| it.solid.passes |= PassMask::BACKED);
        }
        ExtractedParticle {
            entity: Some(entity),
            position: position.0,
            velocity: velocity.0,
            volume: volume.0 * inverse_cell_volume,
            softness,
            temperature: temperature.0,
            body,
            piece,
            broken_bonds: damage.map_or(0, |damage| damage.severed.len() as u8),
            foam_life: foam_lifetime,
            fade: expiry.map_or(0.0, |it| (1.0 - (it.time - self.time) as f32 / it.fade_time).clamp(0.0, 1.0)),
            tint: color.map(|color| Srgba::from(color.0).to_u8_array_no_alpha()).or(tint),
            is_shell,
            is_covered: false,
            is_tracked: false,
        }
    }
}

impl PackedMaterial {
    /// The material for one particle, with its glow temperature, and with its own colour if it has one.
    #[inline]
    pub fn for_particle(mut self, particle: &ExtractedParticle) -> Self {
        if let Some(tint) = particle.tint {
            self.color[..3].copy_from_slice(&tint);
        }
        let hash = particle.hash();
        let random_unit = (hash >> 24) as f32 / 255.0;
        let cooling = CRUST_COOLING * (1.0 - particle.softness) + GLOW_NOISE * (random_unit * random_unit - 0.2);
        self.glow_temperature = (particle.temperature - cooling) as u16;
        self.with_crust_side(hash >> 16 & 1 == 1)
    }
}
