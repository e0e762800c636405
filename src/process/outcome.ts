type Hear = (value: unknown) => void;

/**
 * How an async callback ends. While strays are contained Node calls a hook for each promise, so the mailbox listens to
 * this directly, and only others get a promise. It has one listener.
 */
export class Outcome implements PromiseLike<unknown> {
  private state: 'pending' | 'value' | 'error' = 'pending';
  private result: unknown = undefined;
  private onValue: Hear | undefined = undefined;
  private onError: Hear | undefined = undefined;

  /** Says whether this was the first to settle it. The listener is called at once. */
  settle(state: 'value' | 'error', result: unknown): boolean {
    if (this.state !== 'pending') return false;
    this.state = state;
    this.result = result;
    (state === 'value' ? this.onValue : this.onError)?.(result);
    return true;
  }

  listen(onValue: Hear, onError: Hear): void {
    this.onValue = onValue;
    this.onError = onError;
    if (this.state !== 'pending') (this.state === 'value' ? onValue : onError)(this.result);
  }

  then<Value, Fallback = never>(
    onValue?: ((value: unknown) => Value | PromiseLike<Value>) | null,
    onError?: ((error: unknown) => Fallback | PromiseLike<Fallback>) | null,
  ): Promise<Value | Fallback> {
    return new Promise((resolve, reject) => this.listen(resolve, reject)).then(onValue, onError);
  }
}
