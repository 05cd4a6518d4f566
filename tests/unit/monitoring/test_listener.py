from nova_vnf_scheduler.cli.management.listener import Agenda


def looks(news, seconds=40):
    """The seconds at which each subject is due, given {second: subjects heard then}."""
    now = 0
    agenda = Agenda(lambda: now)
    found = {}
    for now in range(seconds):
        for subject in news.get(now, ""):
            agenda.hear(subject)
        for subject in agenda.take_due():
            found.setdefault(subject, []).append(now)
    return found


def test_news_is_looked_into_at_once_and_twice_more():
    assert looks({1: "a", 2: "b"}) == {"a": [1, 4, 16], "b": [2, 5, 17]}


def test_repeated_news_does_not_pile_up():
    assert looks({0: "aaa", 1: "a", 2: "a"}) == {"a": [0, 1, 2, 5, 17]}


def test_looks_that_were_missed_count_as_one():
    now = 0
    agenda = Agenda(lambda: now)
    agenda.hear("a")
    now = 100
    assert (agenda.take_due(), agenda.take_due()) == (["a"], [])
