//! The Vue binding.

import type { ComputedRef, MaybeRefOrGetter } from "vue";
import { computed, hasInjectionContext, inject, shallowRef, ssrContextKey, toValue, watch } from "vue";
import type { HearthError } from "./error.js";
import { type Live, type LiveState, LOADING } from "./live.js";

/** Follows a live value until the component or scope ends. Given a getter, it follows the query as that changes. */
export function useLive<T>(source: MaybeRefOrGetter<Live<T>>): {
  data: ComputedRef<T | undefined>;
  loading: ComputedRef<boolean>;
  error: ComputedRef<HearthError | undefined>;
} {
  const state = shallowRef<LiveState<T>>(LOADING);
  const live = computed(() => toValue(source));
  // A server renders once and unmounts nothing, so a watch that started there would never end.
  if (!(hasInjectionContext() && inject<unknown>(ssrContextKey, null))) {
    watch(
      () => live.value.key,
      (_key, _before, onCleanup) => onCleanup(live.value.subscribe((next) => (state.value = next))),
      { immediate: true },
    );
  }
  return {
    data: computed(() => state.value.data),
    loading: computed(() => state.value.loading),
    error: computed(() => state.value.error),
  };
}
