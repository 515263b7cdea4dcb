package example.thermometer;

@VintfStability
interface IThermometer {
    int getCelsius();
}
