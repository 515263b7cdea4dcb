package example.fan;

@VintfStability
interface IFan {
    /** Sets the fan's speed by the temperature, and returns that speed in percent. */
    int adjust();
}
