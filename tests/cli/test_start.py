import re
import subprocess

from orchestrator.cli import COMMANDS
from tests.support.processes import program, sfcd


def test_the_help_lists_every_command_under_its_task():
    sections = re.findall(r"^(run|operate|study) .*:\n((?:  .*\n)+)", sfcd("--help").stdout, re.M)
    listed = {line.split()[0]: task for task, lines in sections for line in lines.splitlines()}
    assert listed == {name: task for name, (task, _) in COMMANDS.items()}


def test_bash_completes_commands_and_flags():
    script = sfcd("completion", "bash").stdout

    def completed(*words):
        ask = f"COMP_WORDS=(sfcd {' '.join(words)}); COMP_CWORD={len(words)}; _shtab_sfcd"
        shell = [program("bash", "bash"), "-c", f'{script}\n{ask}; echo "${{COMPREPLY[@]}}"']
        return subprocess.run(shell, capture_output=True, text=True).stdout.split()

    assert completed("expl") == ["explain"]
    assert completed("serve", "--max-d") == ["--max-detour"]


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "network.yaml").write_text("mine")
    assert "is there already" in sfcd("init", tmp_path, check=False).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["network.yaml"]
    sfcd("init", tmp_path / "new")
    assert not sfcd("check", "--config", tmp_path / "new" / "sfcd.yaml").stderr
