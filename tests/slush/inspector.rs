//! The real panels, worked with a simulated mouse and keyboard.

use bevy::camera::RenderTargetInfo;
use bevy::prelude::*;
use bevy_egui::egui::accesskit::Role;
use bevy_egui::egui::{self, Event, Key, Modifiers, PointerButton, Pos2};
use bevy_slush::SlushInspector;
use bevy_slush::prelude::*;
use egui_kittest::Harness;
use egui_kittest::kittest::Queryable;

use crate::harness::*;
use crate::snapshots::state;

pub type Screen = Harness<'static, Game>;

/// What lies at the origin shows here.
const MIDDLE: Pos2 = Pos2::new(640.0, 360.0);

pub fn game(spacing: f32) -> Game {
    Game::with_plugins(spacing, 60.0, (AssetPlugin::default(), SlushInspectorPlugin::default()))
}

/// The game ticks only when a test runs it.
pub fn open(mut game: Game) -> Screen {
    let mut camera = Camera::default();
    camera.computed.target_info = Some(RenderTargetInfo { physical_size: UVec2::new(1280, 720), scale_factor: 1.0 });
    camera.computed.clip_from_view = Mat4::perspective_infinite_reverse_rh(0.8, 1280.0 / 720.0, 0.1);
    game.spawn((Camera3d::default(), camera, GlobalTransform::from_xyz(0.0, 0.0, 4.0)));
    let show = |ui: &mut egui::Ui, game: &mut Game| SlushInspector::show(game.world_mut(), ui.ctx());
    let mut screen = Harness::builder().with_size([1280.0, 720.0]).with_step_dt(0.02).build_ui_state(show, game);
    screen.run_steps(4);
    screen
}

pub fn middle(screen: &Screen, label: &str) -> Vec2 {
    <[f32; 2]>::from(screen.get_by_label(label).rect().center()).into()
}

/// The first, where a tool and a section share a name.
pub fn click(screen: &mut Screen, label: &str) {
    screen.get_all_by_label(label).next().unwrap().click();
    screen.run_steps(4);
}

fn button(screen: &mut Screen, pos: Pos2, pressed: bool) {
    screen.hover_at(pos);
    screen.event(Event::PointerButton { pos, button: PointerButton::Primary, pressed, modifiers: default() });
    screen.step();
}

/// Drags a slider from its middle to a share of its length.
fn slide(screen: &mut Screen, label: &str, share: f32) {
    let rail = screen.get_by_role_and_label(Role::Slider, label).rect();
    button(screen, rail.center(), true);
    screen.hover_at(rail.lerp_inside([0.25 + share / 2.0, 0.5]));
    screen.hover_at(rail.lerp_inside([share, 0.5]));
    button(screen, rail.lerp_inside([share, 0.5]), false);
    screen.step();
}

fn enter(screen: &mut Screen, label: &str, text: &str) {
    screen.get_by_role_and_label(Role::SpinButton, label).focus();
    screen.run_steps(2);
    screen.key_press_modifiers(Modifiers::COMMAND, Key::A);
    screen.event(Event::Text(text.into()));
    screen.step();
    assert!(inspector(screen).has_keyboard());
    screen.key_press(Key::Enter);
    screen.run_steps(3);
}

fn inspector(screen: &mut Screen) -> Mut<'_, SlushInspector> {
    screen.state_mut().world_mut().resource_mut()
}

fn substance(screen: &Screen, body: Entity) -> Substance {
    let world = screen.state().world();
    world.resource::<Assets<Substance>>().get(&world.get::<MadeOf>(body).unwrap().0).unwrap().clone()
}

fn puddle() -> (Screen, Entity) {
    let mut game = game(0.05);
    game.spawn((ParticleCollider::floor(), Name::new("floor")));
    let body = game.body(Cuboid::from_length(0.3), Substance::water(), Vec3::Y * 0.15);
    game.insert(body, Name::new("blob"));
    (open(game), body)
}

#[test]
fn the_viscosity_slider_changes_how_the_liquid_spreads_and_restart_keeps_it() {
    let (mut screen, _) = puddle();
    let spread = |screen: &mut Screen| {
        screen.state_mut().run(0.5);
        mean(screen.state_mut().points().iter().map(|point| point.at.xz().length()))
    };
    let thin = spread(&mut screen);
    slide(&mut screen, "Viscosity", 0.85);
    click(&mut screen, "Restart");
    let thick = spread(&mut screen);
    assert_below("spread of the thick liquid", thick, 0.5 * thin);
    assert_eq!(screen.state_mut().points().len(), 216);
}

#[test]
fn a_drag_is_one_step_to_undo_and_redo_and_reset_goes_all_the_way_back() {
    let (mut screen, body) = puddle();
    slide(&mut screen, "Viscosity", 0.7);
    let thick = substance(&screen, body);
    enter(&mut screen, "Density", "1500");
    let heavy = substance(&screen, body);
    assert!(thick.viscosity > 10.0 && heavy.density == 1500.0 && heavy.viscosity == thick.viscosity);
    click(&mut screen, "Undo");
    assert_eq!(substance(&screen, body), thick);
    screen.key_press_modifiers(Modifiers::COMMAND, Key::Z);
    screen.run_steps(2);
    assert_eq!(substance(&screen, body), Substance::water());
    click(&mut screen, "Redo");
    click(&mut screen, "Redo");
    assert_eq!(substance(&screen, body), heavy);
    click(&mut screen, "Reset");
    assert_eq!(substance(&screen, body), Substance::water());
    for nonsense in ["-5", "NaN", "inf", "thick"] {
        enter(&mut screen, "Viscosity", nonsense);
        screen.state_mut().run(0.05);
        assert!(screen.state().problems().is_empty(), "{nonsense}");
    }
}

#[test]
fn a_saved_substance_loads_the_same_follows_its_file_and_copies_as_rust() {
    let (folder, (mut screen, body)) = (tempfile::tempdir().unwrap(), puddle());
    inspector(&mut screen).folder = folder.path().into();
    enter(&mut screen, "Viscosity", "12.5");
    screen.get_by_label("Copy as Rust").click();
    screen.step();
    let rust = "let mut substance = Substance::water();\nsubstance.viscosity = 12.5;\n";
    assert_eq!(screen.output().platform_output.commands, [egui::OutputCommand::CopyText(rust.into())]);
    slide(&mut screen, "Density", 0.3);
    let saved = substance(&screen, body);
    click(&mut screen, "Save");
    screen.get_by_role_and_label(Role::ComboBox, "Preset").click();
    screen.run_steps(3);
    click(&mut screen, "lava");
    assert_eq!(substance(&screen, body), Substance::lava());
    click(&mut screen, "Load");
    assert_eq!(substance(&screen, body), saved);

    std::fs::write(folder.path().join("blob.substance.ron"), "(version: 1, viscosity: -1)").unwrap();
    screen.state_mut().update();
    screen.run_steps(2);
    screen.get_by_label_contains("blob.substance.ron:1: `viscosity` must be");
    assert_eq!(substance(&screen, body), saved);
}

#[test]
fn showing_every_panel_of_everything_changes_nothing() {
    let [mut shown, mut hidden] = [game(0.1), game(0.1)].map(|mut game| {
        let scene = SlushScene::read("kept", |_| Ok(include_bytes!("kept.slush.ron").into())).unwrap();
        let scene = game.world_mut().resource_mut::<Assets<SlushScene>>().add(scene);
        game.spawn(SlushSceneRoot(scene));
        game.run(0.1);
        open(game)
    });
    shown.set_size([1280.0, 2000.0].into());
    let world = shown.state_mut().world_mut();
    for entity in Vec::from_iter(world.query_filtered::<Entity, With<Name>>().iter(world)) {
        inspector(&mut shown).selected = Some(entity);
        shown.run_steps(2);
    }
    for label in ["World", "Stats", "Files", "View", "Colliders", "Emitters", "Velocities", "Axes of solid pieces"] {
        click(&mut shown, label);
    }
    [&mut shown, &mut hidden].into_iter().for_each(|screen| screen.state_mut().run(0.7));
    assert!(state(shown.state_mut()) == state(hidden.state_mut()));
}

#[test]
fn colliders_settings_and_the_clock_are_edited() {
    let (mut screen, _) = puddle();
    click(&mut screen, "floor");
    enter(&mut screen, "Friction", "1.25");
    let floor = inspector(&mut screen).selected.unwrap();
    assert_eq!(screen.state_mut().edit::<ParticleCollider>(floor).friction, 1.25);
    click(&mut screen, "World");
    enter(&mut screen, "Heat scale", "500");
    assert_eq!(screen.state_mut().settings().heat_scale, 500.0);

    let seconds_in = |screen: &mut Screen, label: &str| {
        click(screen, label);
        let mut sum = 0.0;
        screen.state_mut().watch(0.1, |game, _| sum += game.stats().simulated_seconds);
        (sum * 600.0).round()
    };
    assert_eq!(["Pause", "Step", "Play", "Slow"].map(|label| seconds_in(&mut screen, label)), [0.0, 10.0, 60.0, 12.0]);
    enter(&mut screen, "Spacing", "0.1");
    click(&mut screen, "Restart with it");
    screen.state_mut().run(0.1);
    assert_eq!(screen.state_mut().points().len(), 27);
}

#[test]
fn it_warns_when_the_simulation_falls_behind() {
    let (mut screen, _) = puddle();
    screen.state_mut().settings().max_substeps = 1;
    screen.state_mut().run(0.6);
    screen.run_steps(2);
    screen.get_by_label_contains("Falling behind");
}

#[test]
fn each_tool_works_on_what_is_under_the_mouse_and_a_drag_on_a_panel_on_nothing() {
    let used = |tool: &str, substance: Substance, to: Pos2| {
        let mut game = game(0.05).weightless();
        game.body(Cuboid::from_length(0.1), Substance::oil(), Vec3::X * -1.5);
        let body = game.body(Cuboid::from_length(0.2), substance, Vec3::ZERO);
        game.record::<PieceCut>();
        game.run(0.05);
        let mut screen = open(game);
        click(&mut screen, tool);
        button(&mut screen, MIDDLE, true);
        for _ in 0..30 {
            screen.state_mut().update();
            screen.hover_at(to);
            screen.step();
        }
        assert_eq!(inspector(&mut screen).has_pointer(), tool != "Pick");
        button(&mut screen, to, false);
        screen.state_mut().update();
        (screen, body)
    };
    let (mut screen, body) = used("Pick", Substance::jelly(), MIDDLE);
    assert_eq!(inspector(&mut screen).selected, Some(body));
    let (mut screen, body) = used("Grab", Substance::jelly(), MIDDLE - egui::vec2(0.0, 107.0));
    let way = 107.0 / 360.0 * 0.4f32.tan() * 3.925;
    assert_near("the way of what is grabbed", centre(&screen.state_mut().points_of(body)).y, way, 0.05);
    let (mut screen, body) = used("Push", Substance::jelly(), MIDDLE);
    assert!(mean_velocity(&screen.state_mut().points_of(body)).z < -1.0);
    let cuts = used("Knife", Substance::jelly(), MIDDLE - egui::vec2(0.0, 107.0)).0.state().log::<PieceCut>();
    assert!(!cuts.is_empty() && cuts.iter().all(|cut| cut.point.y > 0.0 && cut.point.x.abs() < 0.01));
    // These tools do not reach the four corners at the back.
    assert!(used("Heat", Substance::ice(), MIDDLE).0.state().stats().solid_particles <= 4);
    assert!(used("Chill", Substance::water(), MIDDLE).0.state().stats().solid_particles > 32);
    assert!((8..=12).contains(&used("Erase", Substance::jelly(), MIDDLE).0.state().stats().particles));
    let (mut screen, _) = used("Pour", Substance::jelly(), MIDDLE + egui::vec2(0.0, 200.0));
    screen.state_mut().update();
    let poured = screen.state().stats().particles;
    screen.state_mut().run(0.2);
    assert!(poured > 72 + 100 && screen.state().stats().particles == poured);

    click(&mut screen, "Erase");
    let rail = screen.get_by_role_and_label(Role::Slider, "Viscosity").rect();
    button(&mut screen, rail.center(), true);
    screen.hover_at(MIDDLE);
    screen.run_steps(2);
    screen.state_mut().run(0.1);
    assert!(inspector(&mut screen).has_pointer() && screen.state().stats().particles == poured);
}

#[test]
fn a_click_of_the_hammer_shatters_a_prop() {
    let engine = (TransformPlugin, avian3d::PhysicsPlugins::default(), SlushAvianPlugin::default());
    let mut game = Game::with_plugins(0.05, 60.0, (AssetPlugin::default(), SlushInspectorPlugin::default(), engine));
    let pane = game.spawn((
        avian3d::prelude::RigidBody::Static,
        avian3d::prelude::Collider::cuboid(1.0, 1.0, 0.03),
        Brittle::default(),
    ));
    game.run(0.05);
    let mut screen = open(game);
    assert!(screen.query_by_label("Brittle").is_some());
    click(&mut screen, "Hammer");
    screen.hover_at(MIDDLE);
    [true, false].into_iter().for_each(|pressed| {
        screen.event(egui::Event::PointerButton {
            pos: MIDDLE,
            button: egui::PointerButton::Primary,
            pressed,
            modifiers: default(),
        })
    });
    screen.run_steps(2);
    screen.state_mut().run(0.05);
    assert!(screen.state().world().get::<Fragments>(pane).is_some());
}

fn tick_box(screen: &mut Screen, label: &str) {
    let row = screen.get_all_by_label(label).next().unwrap().rect().center();
    screen
        .get_all_by_role(Role::CheckBox)
        .min_by_key(|it| (it.rect().center().y - row.y).abs().to_bits())
        .unwrap()
        .click();
    screen.run_steps(4);
}

#[test]
fn a_rope_a_pin_a_gas_a_skeleton_a_nozzle_and_the_air_are_edited_and_undone() {
    let mut game = game(0.05);
    let line = game.source((Rope::between(Vec3::ZERO, Vec3::NEG_Y), Name::new("line")), Substance::rope(), Vec3::ZERO);
    let hook = game.spawn((ParticlePin::new(Sphere::new(0.02)), Name::new("hook")));
    let ball = (ParticleBody::new(Sphere::new(0.2)).with_shell(0.004), Inflation::new(0.0), Name::new("ball"));
    let ball = game.source(ball, Substance::cloth(), Vec3::X);
    let limb = (ParticleBody::new(Cuboid::from_length(0.2)), FollowSkeleton::default(), Name::new("limb"));
    let limb = game.source(limb, Substance::jelly(), Vec3::X * 2.0);
    game.spawn((SkeletonBone::new(0.1), ChildOf(limb)));
    let tap = game.source((ParticleEmitter::new(0.05, Vec3::Y), Name::new("tap")), Substance::water(), Vec3::X * 3.0);
    game.record::<PinBroke>();
    game.run(0.1);
    let mut screen = open(game);
    screen.set_size([1280.0, 2000.0].into());
    screen.run_steps(2);

    click(&mut screen, "line");
    tick_box(&mut screen, "Reel to");
    enter(&mut screen, "Reel to", "0.6");
    click(&mut screen, "ball");
    enter(&mut screen, "Filled to", "20000");
    click(&mut screen, "limb");
    enter(&mut screen, "Strength", "0");
    click(&mut screen, "tap");
    click(&mut screen, "Nozzle and limits");
    screen.run_steps(20);
    tick_box(&mut screen, "Most particles");
    enter(&mut screen, "Most particles", "20");
    let game = screen.state_mut();
    game.run(1.0);
    assert_near("length", **game.world().get::<RopeLength>(line).unwrap(), 0.6, 0.02);
    assert!(**game.world().get::<GasPressure>(ball).unwrap() > 2000.0 && centre(&game.points_of(limb)).y < -4.0);
    assert_eq!(game.points_of(tap).len(), 20);

    click(&mut screen, "hook");
    tick_box(&mut screen, "Breaks at");
    enter(&mut screen, "Breaks at", "1");
    screen.state_mut().run(0.1);
    assert_eq!(screen.state().log::<PinBroke>()[0].pin, hook);

    click(&mut screen, "World");
    tick_box(&mut screen, "Air drag");
    enter(&mut screen, "Gusts", "0.5");
    assert_eq!(screen.state().world().resource::<SlushAir>().gusts, 0.5);
    (0..2).for_each(|_| click(&mut screen, "Undo"));
    assert!(!screen.state().world().contains_resource::<SlushAir>() && screen.state().problems().is_empty());
}
