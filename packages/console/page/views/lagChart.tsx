/** @jsxImportSource preact */
import type { Sample } from "../../src/internal/lag.ts"
import { duration, number } from "../format.tsx"

export const LagChart = ({ samples }: { readonly samples: ReadonlyArray<Sample> }) => {
  const [start, end] = [samples[0]![0], samples.at(-1)![0]]
  const peak = Math.max(...samples.map(([, lag]) => lag))
  const points = samples
    .map(([at, lag]) => `${((at - start) / (end - start || 1)) * 100},${39 - (lag / (peak || 1)) * 37}`)
    .join(" ")
  const span = duration(end - start)
  return (
    <figure>
      <svg
        viewBox="0 0 100 40"
        preserveAspectRatio="none"
        role="img"
        aria-label={`Lag over the last ${span}, at most ${peak}`}
      >
        <polygon points={`0,40 ${points} 100,40`} />
        <polyline points={points} />
      </svg>
      <figcaption>
        <span>{span} ago</span>
        <span>peak {number(peak)}</span>
        <span>now</span>
      </figcaption>
    </figure>
  )
}
