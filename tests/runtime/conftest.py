from contextlib import AsyncExitStack

import pytest

from firmup_runtime.kafka import ensure_topics
from tests.runtime.tally import Bench


@pytest.fixture
async def new_bench(servers, tmp_path):
    async with AsyncExitStack() as benches:

        async def new(kafka_settings="", partitions=1):
            config = servers.config(f"[kafka]\npartitions = {partitions}\nsession_timeout_s = 2\n{kafka_settings}")
            await ensure_topics(config)
            return await benches.enter_async_context(Bench(config, tmp_path))

        yield new
