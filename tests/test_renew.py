from pathlib import Path

from benchmarks import renew


def test_a_new_table_replaces_only_the_one_under_its_command():
    page = renew.PAGE.read_text("utf-8")
    commands = renew.COMMAND.findall(page)
    assert len(set(commands)) == len(commands) > 5
    for command in commands:
        assert (renew.ROOT / Path(command.split()[1])).is_file()
        once = renew.with_table(page, command, "Title\n\n| a \\1 |\n| --- |\n\n| later |\n")
        assert f"{command}\n```\n\n| a \\1 |\n| --- |\n\n" in once + "\n"
        assert "| later |" not in once and once.count("```sh") == page.count("```sh")
        assert renew.with_table(once, command, "| a \\1 |\n| --- |\n") == once
