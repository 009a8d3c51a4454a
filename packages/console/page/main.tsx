/** @jsxImportSource preact */
import { render } from "preact"
import { useEffect, useState } from "preact/hooks"
import { hasToken, type Output, read, useLoad } from "./api.ts"
import { Loaded } from "./parts.tsx"
import { applyTheme, Shell } from "./shell.tsx"
import { SignIn } from "./signIn.tsx"

// It asks before there is a token too, since the application may sign people in with a cookie.
const App = () => {
  const [lapses, setLapses] = useState(0)
  useEffect(() => addEventListener("unauthenticated", () => setLapses((before) => before + 1)), [])
  const session = useLoad<Output<"session">>(`session ${lapses}`, (_, signal) => read("session", {}, signal))
  const { data, problem } = session
  if (problem?.status === 401)
    return <SignIn refusal={hasToken() ? `That token was not accepted: ${problem.message}` : undefined} />
  if (data?.permissions.length === 0)
    return <SignIn refusal={`Not allowed: ${data.principal} has none of the console's admin permissions.`} />
  if (data) return <Shell {...data} />
  return (
    <main class="gate">
      <Loaded from={session}>{() => null}</Loaded>
    </main>
  )
}

applyTheme()
render(<App />, document.body)
