import asyncio
import threading

from orchestrator.daemon.concurrency import Worker


def test_the_loop_runs_during_work_and_readers_wait_for_its_end_even_if_it_is_cancelled():
    async def scenario():
        worker, started, may_end, steps = Worker(), threading.Event(), threading.Event(), []

        def work():
            started.set()
            may_end.wait(30)
            steps.append("worked")

        job = asyncio.create_task(worker.do(work))
        await asyncio.to_thread(started.wait, 30)
        job.cancel()
        reader = asyncio.create_task(worker.idle())
        await asyncio.wait([job])
        steps.append(reader.done())
        may_end.set()
        await reader
        return steps

    assert asyncio.run(scenario()) == [False, "worked"]
