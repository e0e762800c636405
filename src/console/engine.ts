/** A line that spins blocks the whole app, so it is cut off after this long. */
export const SPIN_LIMIT_MS = 2000;

export function cutOff(cause: unknown): Error {
  return new Error(`The line did not finish. One that spins is cut off after ${SPIN_LIMIT_MS} ms.`, { cause });
}

/** Runs a terminal's lines in a context of their own, with `await`, and with declarations that last and can be redone. */
export interface Engine {
  /** The line's value, awaited. */
  run(line: string): Promise<unknown>;
  /** The names that lines have declared, where those are not properties of the context. */
  declared(): Promise<string[]>;
  close(): void;
}

/** Keeps what a terminal's code leaves behind from harming the app. */
export interface Guard {
  run<Result>(code: () => Result): Result;
  close(): void;
}
