//! The solid particles that colliders must let pass, because something that does not give is drawing them through.
//!
//! Pins and skeletons are moved by the game, whatever is in the way. A particle that a collider held against them would
//! stretch its body without limit, or be pushed for ever. Pinned and embedded particles are marked once a tick, and
//! snagged ones in each substep, before the contacts are made.

use super::bodies::{Exemption, SolidBodies};
use super::contact::pin_targets::AttachmentTargets;
use super::contact::springs::{Spring, SpringEnd};
use crate::sim::clock::StepClock;
use crate::sim::collision::collider_set::Collider;
use crate::sim::tuning::CLOTH_SNAG_STRETCH;

impl SolidBodies {
    /// Whether the solid particle in a slot passes through a collider.
    #[inline]
    pub fn is_exempt(&self, slot: usize, collider: &Collider) -> bool {
        let Some(own) = self.slots.get(slot) else { return false };
        match own.exemption {
            Exemption::None => false,
            Exemption::Pinned | Exemption::LeftBehind => true,
            Exemption::Overstretched => !collider.is_dynamic,
            Exemption::Embedded => own.handle().is_some_and(|(solid, index)| {
                let rope = self.bodies[solid].model.fibers().and_then(|fibers| fibers.rope_solver());
                rope.is_some_and(|rope| rope.embeddings.contains(&(index, collider.entity)))
            }),
        }
    }

    /// Marks the particles of cloth and of skeletons' bodies that have snagged, and clears those that have come free.
    pub fn find_snags(&mut self, attachments: &AttachmentTargets, clock: &StepClock) {
        let AttachmentTargets { targets, springs, .. } = attachments;
        for (id, solid) in self.bodies.iter().enumerate().filter(|(_, solid)| solid.is_shell) {
            let Some(cloth) = solid.model.fibers() else { continue };
            let mut replace = |index: usize, old: Exemption, new: Exemption| {
                let exemption = &mut self.slots[solid.slots[index] as usize].exemption;
                *exemption = if *exemption == old { new } else { *exemption };
            };
            (0..solid.slots.len()).for_each(|index| replace(index, Exemption::Overstretched, Exemption::None));
            // Loose cloth may be overstretched by a blow, but nothing goes on pulling, so it recovers by itself.
            let pulls =
                |it: &Spring| it.own.0 == id || matches!(it.end, SpringEnd::Particle((other, _), _) if other == id);
            if !targets.iter().any(|&((held, _), ..)| held == id) && !springs.iter().any(pulls) {
                continue;
            }
            for link in &cloth.links {
                let ends @ [a, b] = link.ends.map(|end| end as usize);
                if solid.states[a].position.distance_squared(solid.states[b].position)
                    > (CLOTH_SNAG_STRETCH * link.rest).powi(2)
                {
                    ends.into_iter().for_each(|end| replace(end, Exemption::None, Exemption::Overstretched));
                }
            }
        }
        let time = clock.elapsed_in_tick() - clock.delta_secs();
        for spring in springs.iter().filter(|spring| spring.snag_extension.is_finite()) {
            let (SpringEnd::Moving(start, velocity), (solid, index)) = (spring.end, spring.own) else { continue };
            let solid = &self.bodies[solid];
            let is_snagged =
                solid.states[index].position.distance_squared(start + velocity * time) > spring.snag_extension.powi(2);
            let exemption = &mut self.slots[solid.slots[index] as usize].exemption;
            if matches!(exemption, Exemption::None | Exemption::LeftBehind) {
                *exemption = if is_snagged { Exemption::LeftBehind } else { Exemption::None };
            }
        }
    }
}
