/** Work that takes turns in the order asked for. Shared turns may overlap each other. */
export class Turns {
  private last: Promise<unknown> = Promise.resolve();
  private readonly shared = new Set<Promise<unknown>>();

  alone<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = Promise.all([this.last, ...this.shared]).then(work);
    this.last = result.catch(() => {});
    return result;
  }

  together<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.last.then(work);
    const over: Promise<unknown> = result.catch(() => {}).then(() => this.shared.delete(over));
    this.shared.add(over);
    return result;
  }
}
