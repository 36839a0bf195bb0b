"""The columns for options, and for a read that the retailer delayed."""

import pytest

from tests.handlers.files.support import read


@pytest.mark.parametrize(
    ("content", "kind", "field", "values"),
    [
        (
            "契約番号,オプション変更日,オプション\n1,2025/6/1,eco\n2,2025/6/1,なし\n3,2025/6/1,\n",
            "option_change",
            "option",
            ["eco", None, None],
        ),
        (
            "契約番号,供給開始日,料金プラン,開始区分,割引メニュー\n1,2025/6/1,general,切替,eco\n",
            "signup",
            "option",
            ["eco"],
        ),
        (
            "契約番号,変更日,新プラン,オプション\n1,2025/6/1,general,eco\n",
            "plan_change",
            "option",
            ["eco"],
        ),
        (
            "契約番号,検針日,指示数,当社都合の検針遅れ\n1,2025/6/1,30,はい\n2,2025/6/1,30,×\n",
            "meter_read",
            "delayed_by_retailer",
            [True, None],
        ),
    ],
)
def test_they_are_read_with_no_warning(tmp_path, content, kind, field, values):
    found = read(tmp_path, content)
    assert [(event["type"], event.get(field)) for event in found.events] == [
        (kind, value) for value in values
    ]
    assert found.warnings == []
