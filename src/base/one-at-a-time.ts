/** Work that takes turns in the order asked for. */
export class OneAtATime {
  private last: Promise<unknown> = Promise.resolve();
  private next: Promise<unknown> | undefined;

  run<Result>(work: () => Promise<Result> | Result): Promise<Result> {
    const result = this.last.then(work);
    this.last = result.catch(() => {});
    return result;
  }

  /** All who ask before its turn has come share one run of the same work. */
  share<Result>(work: () => Promise<Result>): Promise<Result> {
    return (this.next ??= this.run(() => ((this.next = undefined), work()))) as Promise<Result>;
  }

  /** Resolves once all that was asked for so far is over. */
  get over(): Promise<unknown> {
    return this.last;
  }
}
