import pytest

import bayesmort as bm


def test_a_notice_points_at_the_callers_line():
    data = bm.read("sample", sex="male", ages=(20, 30))
    with pytest.warns(bm.Notice, match="older ages") as caught:
        bm.fit("cbd", data, method="point")
    assert {warning.filename for warning in caught} == {__file__}
