//! A brush of seven tufts, each a mass on a spring with paint of its own (after Wicke 2007).
//!
//! The tufts collide one by one, so the brush splits over an edge by itself. The painting system steps it once a frame,
//! and it exchanges paint with the texels that the tufts touch.

use bevy::prelude::*;

use super::target::{BrushContact, PaintTarget};
use crate::surface::paint_components::{Bristles, PaintBrush};
use crate::surface::surfels::paint_layer::texel::PaintFilm;
use crate::surface::surfels::paint_layer::texel::WetPaint;

/// The number of tufts in a brush: one in the middle, and six around it.
const TUFT_COUNT: usize = 7;
/// The length of a step of the tufts' springs, in s.
const TIME_STEP: f32 = 1.0 / 240.0;
/// The natural frequency of a tuft's spring, in rad/s.
const SPRING_FREQUENCY: f32 = 90.0;
/// The fraction of its velocity that a tuft keeps in each step.
const VELOCITY_RETENTION: f32 = 0.7;
/// The move in one frame beyond which a brush counts as lifted and put down elsewhere, in radii of the brush.
const TELEPORT_DISTANCE: f32 = 40.0;
/// The radius of one tuft, in radii of the brush.
const TUFT_RADIUS: f32 = 0.48;
/// The distance of the outer tufts from the middle one, in radii of the brush.
const RING_RADIUS: f32 = 0.55;
/// The length of stroke that the paint on the tips lasts for, in radii of the brush. The rest of the supply is in a
/// reservoir, which keeps its colour.
const TIP_STROKE_LENGTH: f32 = 10.0;

/// One bundle of bristles.
#[derive(Clone, Copy, Default)]
struct Tuft {
    /// The position of its tip in the world, in m.
    tip: Vec3,
    /// The displacement of its tip in the last step, in m.
    last_displacement: Vec3,
    /// How far a surface holds its tip back from its rest position, in m.
    deflection: Vec3,
    /// Where it last painted, while it touches a surface.
    last_contact: Option<Vec3>,
    /// The paint on its tip.
    film: WetPaint,
    /// The volume of fresh paint that is left to refill its tip, in m³.
    reservoir: f32,
}

/// The state of one [`PaintBrush`].
pub(crate) struct Brush {
    pub settings: PaintBrush,
    /// The pose of the handle in the last frame.
    pose: Isometry3d,
    tufts: [Tuft; TUFT_COUNT],
}

impl Brush {
    pub fn new(settings: PaintBrush, pose: Isometry3d) -> Self {
        let mut brush = Self { settings, pose, tufts: default() };
        brush.refill(settings);
        brush.retract_tips();
        brush
    }

    /// Takes new settings, and replaces all its paint with a fresh supply.
    pub fn refill(&mut self, settings: PaintBrush) {
        self.settings = settings;
        // No two hold the same, which leaves the marks of bristles.
        let (films, width) = (
            std::array::from_fn::<_, TUFT_COUNT, _>(|tuft| self.fresh_film(tuft)),
            2.0 * settings.radius / TUFT_COUNT as f32,
        );
        for (tuft, film) in self.tufts.iter_mut().zip(films) {
            let on_tip = (settings.supply / (TIP_STROKE_LENGTH * settings.radius)).min(1.0);
            (tuft.film, tuft.reservoir) = (
                film * on_tip,
                (settings.supply - TIP_STROKE_LENGTH * settings.radius).max(0.0) * width * film.thickness().max(1e-12),
            );
        }
    }

    /// The film of fresh paint on a tuft. No two tufts hold the same amount, which leaves the marks of bristles.
    fn fresh_film(&self, tuft: usize) -> WetPaint {
        self.settings.color.to_linear().with_alpha(1.0).to_vec4()
            * self.settings.thickness
            * [1.0, 1.4, 0.7, 1.2, 0.6, 1.3, 0.8][tuft]
    }

    /// Pulls the tips back to the handle. They spring out from there, and so stop at the first surface.
    fn retract_tips(&mut self) {
        self.tufts.iter_mut().for_each(|tuft| {
            *tuft = Tuft { tip: self.pose.translation.into(), film: tuft.film, reservoir: tuft.reservoir, ..default() }
        });
    }

    /// Writes the tufts' tips and their mean deflection to the public component.
    pub fn write_bristles(&self, bristles: &mut Bristles) {
        bristles.tips.splice(.., self.tufts.map(|tuft| tuft.tip));
        bristles.push = self.tufts.iter().map(|tuft| tuft.deflection).sum::<Vec3>() / TUFT_COUNT as f32;
    }

    /// Moves the handle to a new pose over `dt` s, in several steps, and paints whatever the tufts touch on the way.
    pub fn stroke(&mut self, pose: Isometry3d, dt: f32, targets: &mut [PaintTarget]) {
        let (mut start, radius) = (std::mem::replace(&mut self.pose, pose), self.settings.radius);
        let mut distance = start.translation.distance(pose.translation);
        if distance > TELEPORT_DISTANCE * radius {
            self.retract_tips();
            (start, distance) = (pose, 0.0);
        }
        let steps = (dt / TIME_STEP).max(2.0 * distance / radius).round().clamp(4.0, 80.0) as u32;
        for step in 1..=steps {
            let fraction = step as f32 / steps as f32;
            let current_pose = Isometry3d::new(
                start.translation.lerp(pose.translation, fraction),
                start.rotation.slerp(pose.rotation, fraction),
            );
            for tuft in 0..TUFT_COUNT {
                let contact = self.step_tuft(tuft, current_pose, targets);
                let Tuft { tip, last_contact, .. } = self.tufts[tuft];
                match contact {
                    Some(_)
                        if step < steps
                            && last_contact.is_some_and(|last_contact| last_contact.distance(tip) < radius) => {}
                    Some(target) => {
                        self.paint(tuft, if step == steps { dt.max(TIME_STEP) } else { 0.0 }, &mut targets[target])
                    }
                    None => self.tufts[tuft].last_contact = None,
                }
            }
        }
    }

    /// Advances a tuft by one Verlet step, and returns the index of the target that it is pressed on.
    fn step_tuft(&mut self, index: usize, pose: Isometry3d, targets: &[PaintTarget]) -> Option<usize> {
        let (PaintBrush { radius, length, .. }, tuft) = (self.settings, &mut self.tufts[index]);
        let radial =
            if index == 0 { Vec2::ZERO } else { Vec2::from_angle(0.3 + index as f32 * std::f32::consts::FRAC_PI_3) };
        let splay = RING_RADIUS * radius * (1.0 + (tuft.deflection.length() / length).min(1.0));
        let rest = pose * Vec3::new(radial.x * splay, -length, radial.y * splay);
        let predicted = tuft.tip
            + (tuft.last_displacement * VELOCITY_RETENTION
                + (rest - tuft.tip) * (SPRING_FREQUENCY * TIME_STEP).powi(2))
            .clamp_length_max(radius.max(0.25 * length));
        let faces_handle = |&(normal, depth): &(Vec3, f32)| {
            (0.0..length).contains(&depth) && normal.dot(Vec3::from(pose.translation) - predicted) > -0.25 * length
        };
        let contact = targets
            .iter()
            .enumerate()
            .find_map(|(index, target)| Some((index, target.penetration(predicted).filter(faces_handle)?)));
        let tip = contact.map_or(predicted, |(_, (normal, depth))| predicted + normal * depth);
        (tuft.last_displacement, tuft.tip) =
            (if contact.is_some() { 0.8 * (tip - tuft.tip) } else { tip - tuft.tip }, tip);
        tuft.deflection = contact.map_or(Vec3::ZERO, |_| tip - rest);
        contact.map(|contact| contact.0)
    }

    /// Exchanges paint with a target along a tuft's path since it last painted, and refills its tip. The tip also rests
    /// at the end of the path for `dt` s.
    fn paint(&mut self, index: usize, dt: f32, target: &mut PaintTarget) {
        let (PaintBrush { radius, length, .. }, fresh_film, tuft) =
            (self.settings, self.fresh_film(index), &mut self.tufts[index]);
        let contact = BrushContact {
            from: tuft.last_contact.replace(tuft.tip).unwrap_or(tuft.tip),
            to: tuft.tip,
            radius: TUFT_RADIUS * radius * (1.0 + (tuft.deflection.length() / length).min(1.0)),
            texel_width: radius / 7.0,
            sweep_exposure: 0.8,
            end_exposure: 8.0 * dt,
        };
        let area = TIP_STROKE_LENGTH * radius * 2.0 * radius / TUFT_COUNT as f32;
        target.apply(contact, |texel, fraction, own_area| {
            tuft.film -= texel.exchange(tuft.film, fraction.min(area / own_area)) * (own_area / area);
            let refill = ((fresh_film.thickness() - tuft.film.thickness()) * area).min(tuft.reservoir).max(0.0);
            (tuft.film, tuft.reservoir) = (
                tuft.film + fresh_film * (refill / (area * fresh_film.thickness().max(1e-12))),
                tuft.reservoir - refill,
            );
        });
    }

    /// All the paint on its tips, as a colour times a volume, and then that volume in m³.
    #[cfg(test)]
    pub fn paint_on_tips(&self) -> Vec4 {
        self.tufts.iter().map(|tuft| tuft.film).sum::<Vec4>()
            * (TIP_STROKE_LENGTH * 2.0 * self.settings.radius.powi(2) / TUFT_COUNT as f32)
    }
}
