"""The pool manager: one pool for each connToken in use."""

import threading
import time
from collections.abc import Callable

from dbconnector.engines.config import ConnectionConfig
from dbconnector.pools.pool import Pool
from dbconnector.settings import Settings

SWEEP_INTERVAL = 1.0


class PoolManager:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._pools: dict[str, Pool] = {}
        self._replaced: list[Pool] = []
        self._lock = threading.Lock()

    def pool_for(self, token: str, config: ConnectionConfig) -> Pool:
        """Returns the token's pool, making a new one if there is none or its config has changed."""
        pool = self._pools.get(token)
        if pool is not None and (pool.config is config or pool.config == config):
            return pool
        with self._lock:
            pool = self._pools.get(token)
            if pool is None or pool.config != config:
                # The old pool is left for `sweep` to close, as closing a connection can wait on the network.
                self._replaced += [pool] if pool else []
                pool = self._pools[token] = Pool(config, self._settings)
            return pool

    def by_token(self) -> dict[str, Pool]:
        return self._pools.copy()

    def sweep(self, current_config: Callable[[str], ConnectionConfig | None]) -> None:
        """Retires the pools of changed, disabled and unused connections, and closes idle sessions."""
        idle_limit = self._settings.pool_idle
        # Found outside the lock, as that can mean reading a secret.
        configs = {token: current_config(token) for token in self.by_token()}
        with self._lock:
            retired, self._replaced = self._replaced, []
            for token, pool in self.by_token().items():
                is_unused = not pool.in_use and time.monotonic() - pool.last_used > idle_limit
                if is_unused or pool.config != configs.get(token, pool.config):
                    retired.append(self._pools.pop(token))
        for pool in retired:
            pool.retire()
        for pool in self.by_token().values():
            pool.close_idle(idle_limit)

    def close(self) -> None:
        self.sweep(lambda _token: None)
