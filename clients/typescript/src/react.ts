//! The React binding.

import { useMemo, useSyncExternalStore } from "react";
import { type Live, type LiveState, LOADING } from "./live.js";

/** Follows a live value. It may be built during the render: the watch restarts only when its query differs. */
export function useLive<T>(live: Live<T>): LiveState<T> {
  const { subscribe, current } = useMemo(() => live, [live.key]);
  return useSyncExternalStore(subscribe, current, () => LOADING);
}
