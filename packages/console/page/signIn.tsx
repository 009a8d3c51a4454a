/** @jsxImportSource preact */
import { base } from "./address.ts"
import { refresh, setToken } from "./api.ts"

export const Brand = () => (
  <div class="brand">
    <img src={`${base}icon.svg`} alt="" width="26" height="26" /> Foldstream
  </div>
)

export const SignIn = ({ refusal }: { readonly refusal: string | undefined }) => (
  <main class="gate">
    <form
      class="card"
      onSubmit={(event) => {
        event.preventDefault()
        setToken(event.currentTarget.querySelector("input")!.value.trim())
        refresh()
      }}
    >
      <Brand />
      <h1>Sign in to the console</h1>
      <label>
        Token
        <input
          type="password"
          required
          autofocus
          autocomplete="off"
          pattern="\s*[!-~]+\s*"
          title="Printable ASCII without spaces"
        />
      </label>
      {refusal && (
        <p class="problem" role="alert">
          {refusal}
        </p>
      )}
      <button class="primary">Sign in</button>
      <p class="quiet">
        The token needs <code>admin</code> permissions, and is kept until you close this tab.
      </p>
    </form>
  </main>
)
