//! The player leaves old files whole, and stays within its limits.

use std::fs;
use std::process::{Command, Output};

use tempfile::TempDir;

use crate::player::{folder_with, printed, slush};

const SCENE: &str = r#"(version: 1, spacing: 0.05,
    bodies: [(material: "water", shape: Cuboid(0.5, 0.5, 0.5)), (material: "wax", shape: Mesh(path: "wedge.obj", size: 0.3), at: (2, 0, 0))])"#;

fn folder() -> TempDir {
    let folder = folder_with(SCENE);
    fs::write(folder.path().join("wedge.obj"), include_bytes!("fixtures/wedge.obj")).unwrap();
    folder
}

/// Runs the player after a line of shell that sets a limit.
fn limited(folder: &TempDir, limit: &str, arguments: &str) -> Output {
    let line = format!("{limit} && exec \"$0\" {arguments}");
    let mut command = Command::new("sh");
    command.args(["-c", &line, env!("CARGO_BIN_EXE_slush")]).env("RAYON_NUM_THREADS", "2").env_remove("DISPLAY");
    // The newer software driver keeps its memory in a file, and cannot start under a limit on the size of files.
    command.env_remove("VK_ICD_FILENAMES").current_dir(folder).output().unwrap()
}

#[track_caller]
fn assert_refused(output: &Output, words: &[&str]) {
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(2) && words.iter().all(|word| message.contains(word)), "{message}");
}

#[test]
fn an_export_that_fails_part_way_leaves_the_old_file_and_no_other() {
    let folder = folder();
    let exports = ["--particles x.csv", "--particles x.ply", "--mesh x.obj", "--save x.slush", "--picture x.png"];
    for option in exports {
        let path = folder.path().join(option.split_once(' ').unwrap().1);
        fs::write(&path, "old").unwrap();
        // Writes past 512 bytes fail, as they would on a full disk.
        let arguments = format!("run a.slush.ron --seconds 0 --size 96x96 {option}");
        assert_refused(&limited(&folder, "trap '' XFSZ && ulimit -f 1", &arguments), &["x.", "too large"]);
        assert_eq!(fs::read(&path).unwrap(), b"old", "{option}");
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2 + exports.len());
}

#[test]
fn a_run_that_fails_leaves_the_old_table() {
    let folder = folder_with(r#"(version: 1, spacing: 0.05, bodies: [(material: "water", shape: Sphere(90))])"#);
    fs::write(folder.path().join("x.csv"), "old").unwrap();
    assert_refused(&slush(&folder, "run a.slush.ron --particles x.csv"), &["too large"]);
    assert_eq!(fs::read(folder.path().join("x.csv")).unwrap(), b"old");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
}

#[test]
fn no_output_replaces_an_input_or_another_output_but_a_snapshot_may_replace_itself() {
    let folder = folder();
    fs::write(folder.path().join("b.slush.ron"), SCENE).unwrap();
    std::os::unix::fs::symlink("a.slush.ron", folder.path().join("link")).unwrap();
    for (arguments, words) in [
        ("run a.slush.ron --save a.slush.ron", "reads"),
        ("run a.slush.ron --save ./link", "reads"),
        ("run a.slush.ron --mesh wedge.obj", "reads"),
        ("run a.slush.ron --save b.slush.ron", ".ron"),
        ("run a.slush.ron --save x.csv --particles ./x.csv", "twice"),
    ] {
        assert_refused(&slush(&folder, &format!("{arguments} --seconds 0")), &[words]);
    }
    for scene in ["a.slush.ron", "b.slush.ron"] {
        assert_eq!(fs::read_to_string(folder.path().join(scene)).unwrap(), SCENE);
    }
    assert_eq!(fs::read(folder.path().join("wedge.obj")).unwrap(), include_bytes!("fixtures/wedge.obj"));
    printed(&folder, "run a.slush.ron --seconds 0 --save x.slush");
    printed(&folder, "run x.slush --seconds 0.02 --save x.slush");
}

#[test]
fn bodies_that_together_pass_the_limit_are_refused_before_any_is_made() {
    let body = |index: u32| format!(r#"(material: "water", shape: Cuboid(2.5, 2.5, 2.5), at: ({}, 0, 0)),"#, 3 * index);
    let folder =
        folder_with(&format!("(version: 1, spacing: 0.05, bodies: [{}])", String::from_iter((0..100).map(body))));
    let output = limited(&folder, "ulimit -d 400000", "run a.slush.ron --threads 2");
    assert_refused(&output, &["100 bodies", "the limit is 8000000"]);
}
