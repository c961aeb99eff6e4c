//! A copy of what the surfaces need from each particle, in the order of the working set.

use bevy::camera::visibility::RenderLayers;
use bevy::color::ColorToPacked;
use bevy::light::NotShadowCaster;
use bevy::prelude::*;

use super::{Look, Role};
use crate::fluid::Froth;
use crate::particles::{
    Particle, ParticleColor, ParticleMelt, ParticlePosition, ParticleTemperature, ParticleVelocity, ParticleVolume,
    Phase, WorkingSet,
};
use crate::solid::{Damage, ParticlePiece};
use crate::step::{Problems, Settings, SubstepClock};
use crate::substance::Matter;

/// What has just frozen loses its liquid look in this many s.
const SETTING_TIME: f32 = 0.4;
/// The shaders tell this many different sets of render layers apart.
const MAX_AUDIENCES: usize = 128;

/// One particle.
#[derive(Clone, Copy, Default)]
pub(crate) struct Mote {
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
    /// Into [`Census::bodies`].
    pub body: u32,
    /// None for a liquid.
    pub piece: Option<Entity>,
    /// How many of its bonds have torn.
    pub severed: u8,
    pub tint: Option<[u8; 3]>,
    /// Whether its body's own skin covers all of it that shows.
    pub is_covered: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct BodyLook {
    liquid: Look,
    solid: Look,
    pub is_shown: bool,
    /// Whether it is a lattice, whose particles change their neighbours.
    pub can_slip: bool,
}

/// What is kept of a particle from frame to frame.
#[derive(Clone, Copy, Default)]
pub(super) struct Memory {
    entity: Option<Entity>,
    softness: f32,
    pub tint: Option<[u8; 3]>,
    pub is_on_surface: bool,
}

#[derive(Resource, Default)]
pub(crate) struct Census {
    pub motes: Vec<Mote>,
    pub bodies: Vec<Option<BodyLook>>,
    /// The different render layers that bodies have.
    pub audiences: Vec<RenderLayers>,
    /// Whether any solid particle is partly soft.
    pub has_softening: bool,
    /// By the index of the entity.
    memories: Vec<Memory>,
    /// In simulated s.
    pub(super) time: f64,
}

impl Census {
    pub(super) fn memory(&mut self, entity: Entity) -> &mut Memory {
        let index = entity.index_u32() as usize;
        if index >= self.memories.len() {
            self.memories.resize(index + 1, Memory::default());
        }
        let memory = &mut self.memories[index];
        if memory.entity != Some(entity) {
            *memory = Memory { entity: Some(entity), ..default() };
        }
        memory
    }

    /// The body of a particle that is there and visible.
    #[inline]
    pub fn shown(&self, mote: &Mote) -> Option<&BodyLook> {
        mote.entity.and_then(|_| self.bodies[mote.body as usize].as_ref()).filter(|body| body.is_shown)
    }
}

impl BodyLook {
    #[inline]
    pub fn liquid(&self, mote: &Mote) -> Look {
        self.liquid.towards(self.solid, 1.0 - mote.softness).worn(mote)
    }

    #[inline]
    pub fn solid(&self, mote: &Mote) -> Look {
        self.solid.towards(self.liquid, mote.softness).worn(mote)
    }

    /// White, with a trace of the liquid's colour.
    pub fn foam(&self) -> Look {
        self.liquid.whitened()
    }

    #[inline]
    pub fn is_liquid_clear(&self) -> bool {
        self.liquid.has(Role::CLEAR)
    }
}

pub(super) fn take(
    census: ResMut<Census>,
    mut problems: ResMut<Problems>,
    particles: Query<(
        Entity,
        &Particle,
        (&ParticlePosition, &ParticleVelocity, &ParticleVolume),
        (&Phase, &ParticleTemperature, &ParticleMelt),
        (Option<&ParticlePiece>, Option<&Damage>, Option<&ParticleColor>, Option<&Froth>),
    )>,
    bodies: Query<(&Matter, Option<&InheritedVisibility>, Option<&RenderLayers>, Has<NotShadowCaster>)>,
    (set, settings, clock): (Res<WorkingSet>, Res<Settings>, Res<SubstepClock>),
) {
    let census = census.into_inner();
    census.audiences.clear();
    census.bodies.clear();
    census.bodies.extend(set.bodies.iter().map(|body| {
        let (matter, visibility, layers, has_no_shadow) = bodies.get(body.entity).ok()?;
        let layers = layers.unwrap_or_default();
        let audience = census.audiences.iter().position(|known| known == layers).unwrap_or(census.audiences.len());
        if audience == MAX_AUDIENCES {
            let cause = || format!("it is not drawn: bodies may have at most {MAX_AUDIENCES} different `RenderLayers`");
            problems.error(body.entity, "layers", cause);
            return None;
        }
        census.audiences.extend((audience == census.audiences.len()).then(|| layers.clone()));
        let role = (audience as u16) << Role::AUDIENCE | if has_no_shadow { 0 } else { Role::SHADOW };
        let [liquid, solid] = Look::of(matter, settings.spacing, role);
        Some(BodyLook { liquid, solid, is_shown: visibility.is_none_or(|it| it.get()), can_slip: matter.is_lattice() })
    }));

    let setting = (clock.elapsed_secs_f64() - census.time).abs() as f32 / SETTING_TIME;
    (census.time, census.has_softening) = (clock.elapsed_secs_f64(), false);
    census.motes.clear();
    census.motes.resize(set.count, Mote::default());
    let per_cell = settings.cell_volume().recip();
    for (entity, _, (position, velocity, volume), (phase, kelvin, melt), (piece, damage, color, froth)) in &particles {
        let froth = froth.filter(|_| *phase == Phase::Gas).map_or(0.0, |froth| froth.0);
        if *phase == Phase::Gas && froth <= 0.0 {
            continue;
        }
        let Some(slot) = set.slot(entity).filter(|_| (position.0 + velocity.0).is_finite()) else { continue };
        let (piece, memory) = (piece.map(|piece| piece.0).filter(|_| *phase == Phase::Solid), census.memory(entity));
        memory.softness = piece.map_or(1.0, |_| melt.0.max(memory.softness - setting).clamp(0.0, 1.0));
        let Memory { softness, tint, .. } = *memory;
        if piece.is_some() && softness > 0.0 {
            census.has_softening = true;
            let body = census.bodies.get_mut(set.identities[slot].body as usize).and_then(Option::as_mut);
            body.into_iter().filter(|it| it.solid.has(Role::OPAQUE)).for_each(|it| it.solid.role |= Role::BACKED);
        }
        census.motes[slot] = Mote {
            entity: Some(entity),
            position: position.0,
            velocity: velocity.0,
            volume: volume.0 * per_cell,
            softness,
            kelvin: kelvin.0,
            body: set.identities[slot].body,
            piece,
            severed: damage.map_or(0, |damage| damage.severed.len() as u8),
            froth,
            tint: color.map(|color| Srgba::from(color.0).to_u8_array_no_alpha()).or(tint),
            is_covered: false,
        };
    }
}
