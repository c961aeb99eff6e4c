//! Loading models beside Bevy's own loaders and those of other plugins, and bodies from spawned scenes.

use std::fs;

use bevy::asset::io::Reader;
use bevy::asset::{AssetLoader, LoadContext};
use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;
use crate::meshes::cube_files;
use crate::model_files::{Gltf, colors, fixture};
use crate::studio::*;

/// Another plugin's loader of OBJ files. It gives a cube of 0.2 m, and never finishes a file that is empty.
#[derive(TypePath)]
struct OtherLoader;

impl AssetLoader for OtherLoader {
    type Asset = Mesh;
    type Settings = ();
    type Error = BevyError;

    async fn load(&self, reader: &mut dyn Reader, (): &(), context: &mut LoadContext<'_>) -> Result<Mesh> {
        if reader.read_to_end(&mut Vec::new()).await? == 0 {
            std::future::pending::<()>().await;
        }
        let is_obj = context.path().path().extension().is_some_and(|it| it == "obj");
        is_obj.then(|| Cuboid::from_length(0.2).into()).ok_or("it is no OBJ file".into())
    }

    fn extensions(&self) -> &[&str] {
        &["obj"]
    }
}

fn folder() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    cube_files().iter().for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).unwrap());
    folder
}

fn assets_in(folder: &tempfile::TempDir) -> AssetPlugin {
    AssetPlugin { file_path: folder.path().display().to_string(), ..default() }
}

/// The number of particles that a file's body gets, once it has loaded or been reported.
fn fill(game: &mut Game, name: &'static str) -> usize {
    let mesh: Handle<Mesh> = game.world().resource::<AssetServer>().load(name);
    let body = game.body(mesh, Substance::jelly(), Vec3::ZERO);
    game.wait_until(|game| game.points_of(body).len() + game.problems().len() > 0);
    let count = game.points_of(body).len();
    game.world_mut().despawn(body);
    count
}

#[test]
fn a_meta_file_for_bevys_own_loader_does_not_stop_a_mesh_or_a_cloud() {
    let folder = folder();
    fs::write(folder.path().join("ball.ply"), fixture("ball.ply")).unwrap();
    let mut studio = Studio::reading(0.05, folder.path());
    let server = studio.world().resource::<AssetServer>().clone();
    for name in ["cube.gltf", "ball.ply"] {
        bevy::tasks::block_on(server.write_default_loader_meta_file_for_path(name)).unwrap();
    }
    assert_eq!((fill(&mut studio, "cube.gltf"), studio.problems()), (512, vec![]));
    let cloud: Handle<PointCloud> = server.load("ball.ply");
    studio.spawn(SplatCloud(cloud.clone()));
    studio.picture();
    studio.wait_until(|game| game.world().resource::<Assets<PointCloud>>().contains(&cloud));
}

#[test]
fn processed_assets_load() {
    let folder = folder();
    let mut studio = Studio::reading(0.05, folder.path());
    let server = studio.world_mut().resource::<AssetServer>().clone();
    // A processor that has nothing to do to a file copies it, and writes this beside it.
    bevy::tasks::block_on(server.write_default_loader_meta_file_for_path("cube.glb")).unwrap();
    let assets = AssetPlugin {
        mode: AssetMode::Processed,
        file_path: "nowhere".into(),
        processed_file_path: folder.path().display().to_string(),
        use_asset_processor_override: Some(false),
        ..default()
    };
    let mut game = Game::with_plugins(0.05, 60.0, assets);
    assert_eq!((fill(&mut game, "cube.glb"), game.problems()), (512, vec![]));
}

#[test]
fn another_mesh_loader_keeps_its_own_files_and_spoils_no_others() {
    let folder = folder();
    let other = |app: &mut App| _ = app.register_asset_loader(OtherLoader);
    let (before, mut after) =
        (Game::with_plugins(0.05, 60.0, (assets_in(&folder), other)), Game::reading(folder.path()));
    other(&mut after);
    for mut game in [before, after] {
        let counts = ["cube.obj", "cube.glb", "cube.ply"].map(|name| fill(&mut game, name));
        assert_eq!((counts, game.problems()), ([64, 512, 512], vec![]));
    }
}

#[test]
fn a_load_that_never_ends_is_reported() {
    let folder = folder();
    fs::write(folder.path().join("empty.obj"), "").unwrap();
    let mut game = Game::reading(folder.path());
    game.register_asset_loader(OtherLoader);
    assert_eq!(fill(&mut game, "empty.obj"), 0);
    assert_reported(&game, &["empty.obj has been loading"]);
}

#[test]
fn a_spawned_scene_becomes_one_body_that_wears_its_materials() {
    let folder = folder();
    fs::write(folder.path().join("a.gltf"), &Gltf::four_materials().files()[0].1).unwrap();
    fs::write(folder.path().join("quarters.png"), fixture("quarters.png")).unwrap();
    let mut studio = Studio::reading(0.05, folder.path());
    studio.splats().view = SplatView::Unlit;
    // This build of Bevy does not register its types by itself.
    macro_rules! register {
        ($($kind:ty),*) => { $(studio.register_type::<$kind>();)* };
    }
    register!(Transform, GlobalTransform, TransformTreeChanged, Visibility, InheritedVisibility, ViewVisibility);
    register!(Children, ChildOf, Name, Mesh3d, MeshMaterial3d<StandardMaterial>, bevy::camera::primitives::Aabb);
    register!(bevy::camera::visibility::VisibilityClass, bevy::gltf::GltfSceneName);
    let scene = studio.world().resource::<AssetServer>().load(GltfAssetLabel::Scene(0).from_asset("a.gltf"));
    let body = studio.source((WorldAssetRoot(scene), BodyFromMeshes::default()), Substance::rubber(), Vec3::NEG_Z);
    studio.wait_until(|game| game.stats().particles + game.problems().len() > 0);
    assert_eq!((studio.points_of(body).len(), studio.problems()), (512, vec![]));
    assert!(centre(&studio.points()).abs_diff_eq(Vec3::NEG_Z, 1e-3));
    assert_eq!(colors(&studio.picture(), 2), "wmby");
    // Nothing is left where the model was, once the body has gone elsewhere.
    let piece = studio.pieces()[0].0;
    studio.world_mut().commands().entity(piece).queue(MovePiece::Push(Vec3::X * 3.0));
    studio.run(0.5);
    assert_eq!(colors(&studio.picture(), 2), "kkkk");
}
