//! What holds for the command line as a whole.

use crate::support::Sandbox;

#[test]
fn a_misspelt_command_exits_2_with_a_suggestion() {
    let ran = Sandbox::new().run(&["completion"]).exits(2);
    assert!(ran.stdout.is_empty());
    assert!(ran.stderr.contains("completions"), "{}", ran.stderr);
}

#[test]
fn completions_know_the_subcommands() {
    for shell in ["bash", "zsh", "fish", "powershell"] {
        let ran = Sandbox::new().run(&["completions", shell]).exits(0);
        assert!(ran.stdout.contains("completions"), "{shell}");
    }
}
