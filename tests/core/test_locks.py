from concurrent.futures import ThreadPoolExecutor

from rtsource.store.claim import claim_folder, is_being_written


def test_those_who_ask_at_once_never_take_each_other_for_a_sessions_writer(tmp_path):
    writer = claim_folder(tmp_path)
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(is_being_written, [tmp_path] * 20))
        writer.release()
        (tmp_path / ".writer.lock").touch()
        assert not any(pool.map(is_being_written, [tmp_path] * 400))
