//! What each view looks like.

use insta::assert_snapshot;
use tagwire_pipeline::Frames;

use super::support::*;

#[test]
fn loops_fold_and_the_odd_exchanges_stand_out() {
    assert_snapshot!(Desk::of_text(&gate()).keys("e").screen());
}

#[test]
fn a_wide_screen_has_the_frame_beside_the_list() {
    assert_snapshot!(Desk::of_text(&gate()).resize(150, 22).keys("jj").screen());
}

#[test]
fn a_small_screen_has_one_pane() {
    assert_snapshot!(Desk::of_text(&gate()).resize(40, 8).screen());
}

#[test]
fn a_field_of_a_few_bits_opens_its_byte() {
    let mut desk = Desk::of_text(&secret_page());
    assert_snapshot!(desk.keys("j\tjjjjjjjj").screen());
    assert!(
        desk.reversed()
            .ends_with(&["06", "·", "11", "tag_mode            hitag2"].map(String::from)),
        "{:?}",
        desk.reversed()
    );
}

#[test]
fn a_mistake_is_shown_in_place() {
    assert_snapshot!(
        Desk::of_text(&gate())
            .keys("fn > 2 && stauts == 0")
            .screen()
    );
}

#[test]
fn the_overview_of_a_bus() {
    assert_snapshot!(Desk::of_text(&bus()).keys("2").screen());
}

#[test]
fn cursors_on_both_wiegand_wires() {
    let folder = tempfile::tempdir().unwrap();
    assert_snapshot!(wiegand(folder.path()).keys("4c>c>").screen());
}

#[test]
fn the_help_fits_80x24() {
    assert_snapshot!(Desk::of_text(&gate()).keys("?").hides("more ↓").screen());
}

#[test]
fn the_signal_has_its_bits_below_it() {
    let folder = tempfile::tempdir().unwrap();
    let paths = [folder.path().join("tag.wav")];
    write_waveform("em4100:0400193CBE", &paths[0]);
    let mut desk = Desk::of(Frames::open(&paths, Default::default()).unwrap());
    let screen = desk.keys("4").screen();
    assert_snapshot!(
        screen
            .lines()
            .skip(7)
            .take(15)
            .collect::<Vec<_>>()
            .join("\n")
    );
}
